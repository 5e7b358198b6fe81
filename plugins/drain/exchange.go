package drain

import (
	"bufio"
	"net"
	"net/http"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth"
)

// An exchange is one request. It counts as in flight until its response shows it
// to be a stream; what the caller says it accepts proves nothing.
type exchange struct {
	http.ResponseWriter
	plugin  *Plugin
	gate    *dashboardauth.Host
	request *http.Request

	begun, stream bool
	conn          net.Conn // if hijacked
}

// serve is called after enter.
func (p *Plugin) serve(h *dashboardauth.Host, w http.ResponseWriter, r *http.Request, app http.Handler) {
	x := &exchange{ResponseWriter: w, plugin: p, gate: h, request: r}
	defer func() {
		switch {
		case !x.stream:
			p.leave()
		case x.conn == nil: // a hijacked connection counts until it is closed
			x.forget()
		}
	}()
	app.ServeHTTP(x, r)
}

func (x *exchange) becomeStream(conn net.Conn) {
	p := x.plugin
	p.mu.Lock()
	defer p.mu.Unlock()
	if !x.stream {
		p.inFlight--
	}
	x.stream, x.conn, p.streams[x] = true, conn, true
	if p.current != nil && p.current.overdue {
		go x.cut()
	}
}

func (x *exchange) forget() {
	x.plugin.mu.Lock()
	defer x.plugin.mu.Unlock()
	delete(x.plugin.streams, x)
}

func (x *exchange) cut() {
	x.gate.Interrupt(x.request)
	x.plugin.mu.Lock()
	conn := x.conn
	x.plugin.mu.Unlock()
	if conn != nil {
		_ = conn.Close()
		x.forget()
	}
}

func (x *exchange) begin() {
	if !x.begun {
		if x.begun = true; strings.HasPrefix(x.Header().Get("Content-Type"), "text/event-stream") {
			x.becomeStream(nil)
		}
	}
}

func (x *exchange) WriteHeader(status int) {
	if status >= http.StatusOK {
		x.begin()
	}
	x.ResponseWriter.WriteHeader(status)
}

func (x *exchange) Write(p []byte) (int, error) {
	x.begin()
	return x.ResponseWriter.Write(p)
}

func (x *exchange) Flush() { _ = x.FlushError() }

func (x *exchange) FlushError() error {
	x.begin()
	return http.NewResponseController(x.ResponseWriter).Flush()
}

func (x *exchange) Unwrap() http.ResponseWriter { return x.ResponseWriter }

func (x *exchange) Hijack() (net.Conn, *bufio.ReadWriter, error) {
	conn, buffers, err := http.NewResponseController(x.ResponseWriter).Hijack()
	if err != nil {
		return nil, nil, err
	}
	x.becomeStream(conn)
	return &countedConn{conn, x}, buffers, nil
}

type countedConn struct {
	net.Conn
	exchange *exchange
}

func (c *countedConn) Close() error {
	c.exchange.forget()
	return c.Conn.Close()
}
