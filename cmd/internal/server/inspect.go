package server

import (
	"log/slog"
	"net/http"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/plugins/drain"
	"github.com/dashauth/dashauth/plugins/setup"
)

// An inspector notes a gate's registry, to which plugins may have added.
type inspector struct{ plan *plan }

func (inspector) Name() string { return "inspector" }

func (i inspector) Install(h *dashboardauth.Host) error {
	i.plan.registry = h.Providers()
	return nil
}

// inspect runs look on a gate with these settings and a scratch store.
func inspect(s *config.Settings, log *slog.Logger, look func(*plan, *dashboardauth.Gate)) error {
	p, err := newPlan(s, log)
	if err != nil {
		return err
	}
	p.gate.Plugins = append(p.gate.Plugins, drain.New(drain.Config{}), setup.New(func(string) {}), inspector{p})
	if m := newMetrics(s.Metrics); m != nil {
		p.gate.Plugins = append(p.gate.Plugins, m)
	}
	gate, err := dashboardauth.New(p.gate)
	if err != nil {
		return inFlags(err)
	}
	defer gate.Close()
	look(p, gate)
	return nil
}

// Check reports the faults that would stop a server with these settings, and logs
// its warnings. It does not open the data directory.
func Check(s *config.Settings, log *slog.Logger) error {
	return inspect(s, log, func(p *plan, _ *dashboardauth.Gate) { p.warn(log) })
}

// Explain says what a server with these settings would ask of r, and where it
// would send it.
func Explain(s *config.Settings, r *http.Request) (lines []string, err error) {
	err = inspect(s, slog.New(slog.DiscardHandler), func(p *plan, gate *dashboardauth.Gate) {
		lines = gate.Explain(r)
		if upstream, ok := byHost(p.upstreams, r.Host); ok {
			lines = append(lines, "the application for this host is "+upstream.URL.String())
		}
	})
	return lines, err
}

// Routes returns the paths that a server with these settings would claim.
func Routes(s *config.Settings) (routes []string, err error) {
	err = inspect(s, slog.New(slog.DiscardHandler), func(_ *plan, gate *dashboardauth.Gate) { routes = gate.Routes() })
	return routes, err
}

// Providers returns the providers that a server with these settings would ask.
func Providers(s *config.Settings) (providers []dashboardauth.Provider, err error) {
	err = inspect(s, slog.New(slog.DiscardHandler), func(p *plan, _ *dashboardauth.Gate) { providers = p.registry.List() })
	return providers, err
}
