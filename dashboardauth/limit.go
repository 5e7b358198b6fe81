package dashboardauth

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/internal/ratelimit"
)

// A Limit allows each key so many counted attempts in any window of time. Its
// counts outlast a reload, and replicas share them.
type Limit struct {
	Name   string // unique within the plugin
	Count  int
	Window time.Duration
}

// pluginLimits holds the limiters of plugins.
type pluginLimits struct {
	mu  sync.Mutex
	all map[Limit]*ratelimit.Limiter[digest]
}

// Attempt admits one attempt under the limit, or returns a [*Problem] with status
// 429. Parallel attempts cannot pass the limit. The caller must call end, and says
// then whether the attempt counts.
func (h *Host) Attempt(ctx context.Context, limit Limit, key string) (end func(counts bool), err error) {
	limits := &h.e.gate.limits.plugins
	limit.Name = h.name + "/" + limit.Name
	limits.mu.Lock()
	if limits.all == nil {
		limits.all = map[Limit]*ratelimit.Limiter[digest]{}
	}
	limiter := limits.all[limit]
	if limiter == nil {
		limiter = ratelimit.NewWindow[digest](h.e.gate.now, max(limit.Count, 1), limit.Window)
		if gate := h.e.gate; gate.limits.shared {
			limiter.Share(gate.store, "plugin/"+limit.Name)
		}
		limits.all[limit] = limiter
	}
	limits.mu.Unlock()

	end, err = limiter.Begin(ctx, digestOf(key))
	if limited, ok := errors.AsType[*ratelimit.LimitedError](err); ok {
		return nil, tooManyAttempts(limited)
	}
	return end, err
}

// ClientKey returns the key for limiting r's sender: its address, or for IPv6 its /64.
func (h *Host) ClientKey(r *http.Request) string {
	return ratelimit.Network(h.Origin(r).Client).String()
}
