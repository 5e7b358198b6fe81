package main

import (
	"bytes"
	"net/http"
	"net/http/httputil"
	"net/url"
	"sync"
	"time"
)

var page = bytes.Repeat([]byte("x"), 1024)

// serveBare is the handler or, with an upstream, the proxy.
func serveBare(address string, upstream []string) error {
	var handler http.Handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Type"] = []string{"text/plain"}
		_, _ = w.Write(page) // wrk hangs up when its time is over
	})
	if len(upstream) > 0 {
		target := &url.URL{Scheme: "http", Host: upstream[0]}
		handler = &httputil.ReverseProxy{
			Rewrite:    func(r *httputil.ProxyRequest) { r.SetURL(target); r.SetXForwarded() },
			Transport:  &http.Transport{MaxIdleConnsPerHost: 256, DisableCompression: true},
			BufferPool: &buffers{sync.Pool{New: func() any { return new(buffer) }}},
		}
	}
	return (&http.Server{Addr: address, Handler: handler, ReadHeaderTimeout: 10 * time.Second}).ListenAndServe()
}

type buffer = [32 << 10]byte

type buffers struct{ pool sync.Pool }

func (b *buffers) Get() []byte     { return b.pool.Get().(*buffer)[:] }
func (b *buffers) Put(used []byte) { b.pool.Put((*buffer)(used)) }
