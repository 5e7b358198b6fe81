// Package metrics counts a gate's audit events and the application's requests for
// Prometheus. No caller can choose a label's value, and the number of series is
// capped. The package uses only the gate's exported API.
package metrics

import (
	"net/http"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/dashauth/dashauth/dashboardauth"
)

// Scope is what a token needs for the plugin's route.
const Scope = "metrics"

// Config says where the gate serves the metrics.
type Config struct {
	// Path, such as "/auth/metrics", becomes a token route, which hides the
	// application's page of that name. Default: no route; see [Plugin.ServeHTTP].
	Path string
}

// A Plugin holds the counters of one process. Pass the same one to each reload.
type Plugin struct {
	path     string
	events   *events
	requests *requests
	page     http.Handler
}

// New returns a plugin whose counters are zero. It leaves Prometheus's default
// registry alone.
func New(cfg Config) *Plugin {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return &Plugin{
		path: cfg.Path, events: newEvents(registry), requests: newRequests(registry),
		// A compressor takes far more memory than the page.
		page: promhttp.HandlerFor(registry, promhttp.HandlerOpts{DisableCompression: true, MaxRequestsInFlight: 8}),
	}
}

// Name returns "metrics".
func (*Plugin) Name() string { return "metrics" }

// Install starts counting. The plugin sees the requests that the middleware of
// earlier plugins passes on.
func (p *Plugin) Install(h *dashboardauth.Host) error {
	h.AddSink(sink{p.events, h.Providers()})
	h.AddMiddleware(p.requests.wrap)
	if p.path != "" {
		h.HandleToken(http.MethodGet, p.path, Scope, p.ServeHTTP)
	}
	return nil
}

// ServeHTTP answers with the metrics. It checks no credential, so it is for a
// listener that only Prometheus can reach.
func (p *Plugin) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header().Set("Cache-Control", "no-store")
	p.page.ServeHTTP(w, r)
}
