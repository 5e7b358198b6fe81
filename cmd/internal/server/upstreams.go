package server

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/cmd/internal/proxy"
	"github.com/dashauth/dashauth/dashboardauth"
)

func (p *plan) readUpstreams() error {
	s := p.settings
	p.upstreams = map[string]proxy.Upstream{}
	var errs []error
	if s.Upstream != "" {
		errs = append(errs, p.addUpstream(config.App{Host: config.List{""}, Upstream: s.Upstream, UpstreamCA: s.UpstreamCA, RewriteHost: s.RewriteHost},
			"--upstream", "--upstream-ca"))
	}
	for i, app := range s.Apps {
		where := fmt.Sprintf("app: number %d: ", i+1)
		if joined := strings.Join(app.Host, ","); joined == "" || strings.Contains(joined, "*") {
			errs = append(errs, errors.New(where+`host: must be a name such as "grafana.example.com"`))
		}
		p.gate.Hosts = append(p.gate.Hosts, app.Host...)
		errs = append(errs, p.addUpstream(app, where+"upstream", where+"upstream_ca"))
	}
	return errors.Join(errs...)
}

func (p *plan) addUpstream(app config.App, urlSetting, caSetting string) error {
	u, err := proxy.ParseURL(strings.TrimSpace(app.Upstream))
	if err == nil && u.Host == p.settings.Listen {
		err = errors.New("is the address that dashauth itself listens on; give the dashboard's, or change --listen")
	}
	if err != nil {
		return config.Blame(urlSetting, err)
	}
	roots, err := config.Roots(app.UpstreamCA)
	for _, host := range app.Host {
		if _, taken := p.upstreams[hostname(host)]; taken {
			return fmt.Errorf("%s: the host %q already has one", urlSetting, host)
		}
		p.upstreams[hostname(host)] = proxy.Upstream{URL: u, Roots: roots, RewriteHost: app.RewriteHost}
	}
	return config.Blame(caSetting, err)
}

func hostname(host string) string {
	// Only the gate's own reading will do, or a request could be judged for one
	// host and sent to another's upstream.
	return dashboardauth.Origin{Host: strings.TrimSpace(host)}.Hostname()
}

func byHost[T any](all map[string]T, host string) (T, bool) {
	if found, ok := all[hostname(host)]; ok {
		return found, true
	}
	found, ok := all[""]
	return found, ok
}

// upstreams is the reverse proxy as a plugin. That makes it part of the gate's
// reload, so no request meets new rules with old upstreams.
type upstreams struct {
	server *server
	plan   *plan
}

func (upstreams) Name() string { return "upstreams" }

func (u upstreams) Install(h *dashboardauth.Host) error {
	proxies := map[string]*proxy.Proxy{}
	for host, upstream := range u.plan.upstreams {
		proxies[host] = proxy.New(upstream, h, u.server.Log)
		u.plan.proxies = append(u.plan.proxies, proxies[host])
	}
	h.AddMiddleware(func(fallback http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			if p, ok := byHost(proxies, r.Host); ok {
				p.ServeHTTP(w, r)
			} else if u.server.App != nil {
				fallback.ServeHTTP(w, r)
			} else if home := h.Origin(r).Prefix + "/"; (r.URL.Path == home || r.URL.Path == "/") && r.Method == http.MethodGet && r.Header.Get("Remote-User") != "" {
				http.Redirect(w, r, h.Path(r, "/auth/account"), http.StatusFound) //nolint:gosec // a fixed path, on a host that only signs people in
			} else {
				h.Refuse(w, r, problemNoUpstream)
			}
		})
	})
	return nil
}

var problemNoUpstream = &dashboardauth.Problem{
	Status: http.StatusNotFound, Code: "no_upstream", Title: "No application here",
	Detail: "This address only signs people in. To put a dashboard behind it, start dashauth with --upstream.",
}
