package proxy

import (
	"net/http"
	"strconv"
)

// A promptWriter sends on each part of an answer of known length as it comes.
// ReverseProxy does that by itself only for other answers, and its FlushInterval
// would cost every request a timer.
type promptWriter struct {
	http.ResponseWriter
	remaining int64
}

func (w *promptWriter) WriteHeader(status int) {
	if length := w.Header()["Content-Length"]; len(length) == 1 {
		w.remaining, _ = strconv.ParseInt(length[0], 10, 64) // the transport has checked it
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *promptWriter) Write(p []byte) (int, error) {
	n, err := w.ResponseWriter.Write(p)
	if w.remaining -= int64(n); w.remaining > 0 && err == nil {
		err = http.NewResponseController(w.ResponseWriter).Flush()
	}
	return n, err
}

func (w *promptWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
