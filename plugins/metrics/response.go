package metrics

import (
	"bufio"
	"net"
	"net/http"
	"strings"
)

// A response notes its final status. It has Flush and Hijack besides Unwrap, for
// applications that use a type assertion and not http.ResponseController.
type response struct {
	http.ResponseWriter
	status int
	stream bool
}

func (r *response) begin(status int) {
	if r.status == 0 {
		r.status = status
		r.stream = status == http.StatusSwitchingProtocols || strings.HasPrefix(r.Header().Get("Content-Type"), "text/event-stream")
	}
}

func (r *response) WriteHeader(status int) {
	if status >= http.StatusOK || status == http.StatusSwitchingProtocols {
		r.begin(status)
	}
	r.ResponseWriter.WriteHeader(status)
}

func (r *response) Write(p []byte) (int, error) {
	r.begin(http.StatusOK)
	return r.ResponseWriter.Write(p)
}

func (r *response) Flush() { _ = r.FlushError() }

func (r *response) FlushError() error {
	r.begin(http.StatusOK)
	return http.NewResponseController(r.ResponseWriter).Flush()
}

func (r *response) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(r.ResponseWriter).Hijack()
	if err == nil {
		r.begin(http.StatusSwitchingProtocols)
	}
	return conn, buffers, err
}

func (r *response) Unwrap() http.ResponseWriter { return r.ResponseWriter }
