// Package demo is the sample dashboard of "dashauth demo". It shows real figures
// of its own process, and knows of the gate only what any application would.
package demo

import (
	_ "embed"
	"html/template"
	"net/http"
	"runtime"
	"sync/atomic"
	"time"

	"github.com/coder/websocket"
	"github.com/coder/websocket/wsjson"
)

var (
	//go:embed demo.html
	source string
	page   = template.Must(template.New("demo").Parse(source))
)

type dashboard struct {
	started  time.Time
	requests atomic.Int64
}

// New returns the dashboard.
func New() http.Handler {
	d := &dashboard{started: time.Now()}
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", d.home)
	mux.HandleFunc("GET /live", d.live)
	return mux
}

type figures struct {
	Uptime     string `json:"uptime"`
	Requests   int64  `json:"requests"`
	HeapKiB    uint64 `json:"heap"`
	Goroutines int    `json:"goroutines"`
}

func (d *dashboard) figures() figures {
	var memory runtime.MemStats
	runtime.ReadMemStats(&memory)
	return figures{time.Since(d.started).Round(time.Second).String(), d.requests.Load(), memory.HeapAlloc >> 10, runtime.NumGoroutine()}
}

func (d *dashboard) home(w http.ResponseWriter, r *http.Request) {
	d.requests.Add(1)
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	w.Header().Set("Cache-Control", "no-store")
	_ = page.Execute(w, struct { // fails only if the visitor has left
		User    string
		Figures figures
	}{r.Header.Get("Remote-User"), d.figures()})
}

// live sends the figures each second, until the gate ends it.
func (d *dashboard) live(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	if err != nil {
		return
	}
	defer conn.CloseNow() //nolint:errcheck // It is over either way.
	ctx := conn.CloseRead(r.Context())
	for wsjson.Write(ctx, conn, d.figures()) == nil {
		select {
		case <-ctx.Done():
		case <-time.After(time.Second):
		}
	}
}
