package metrics

import (
	"sync"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
)

// maxSeries leaves out the one series that takes the overflow.
const maxSeries = 500

// events counts audit events.
type events struct {
	total *prometheus.CounterVec

	mu   sync.Mutex
	seen map[labels]bool
}

func newEvents(registry *prometheus.Registry) *events {
	ev := &events{seen: map[labels]bool{}, total: prometheus.NewCounterVec(prometheus.CounterOpts{
		Name: "dashauth_events_total", Help: "Audit events.",
	}, []string{"event", "provider", "reason"})}
	registry.MustRegister(ev.total)
	return ev
}

func (ev *events) add(l labels, n int) {
	ev.mu.Lock()
	defer ev.mu.Unlock()
	if len(ev.seen) < maxSeries {
		ev.seen[l] = true
	} else if !ev.seen[l] {
		l = labels{other, other, other}
	}
	ev.total.WithLabelValues(l.event, l.provider, l.reason).Add(float64(n))
}

// A sink joins the lasting counters to the providers of one configuration.
type sink struct {
	events    *events
	providers *dashboardauth.Registry
}

func (s sink) Write(e audit.Event) error {
	s.events.add(labelsOf(e, s.providers), max(e.Count, 1))
	return nil
}
