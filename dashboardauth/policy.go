package dashboardauth

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth/internal/rules"
)

// A policy is the token routes, the rules and the public paths, in that order.
type policy struct {
	table   rules.Table
	demands []demand // one for each selector, and a last one for no match
	hosts   []string // that are known to be served

	byMethod, byHost bool // some rule names methods, or hosts
}

func newPolicy(cfg Config, publicHost string) (*policy, error) {
	p := &policy{}
	var errs []error
	add := func(field string, selector rules.Selector, d demand, err error) {
		p.table, p.demands, errs = append(p.table, selector), append(p.demands, d), append(errs, inSetting(field, err))
	}
	for i, route := range cfg.TokenRoutes {
		selector, err := rules.NewSelector(nil, nil, []string{route.Path})
		d, scopeErr := seamDemand(route.Path, route.Scope)
		if strings.HasSuffix(route.Path, "*") {
			err = fmt.Errorf("%q is not an exact path; for a subtree, use a rule", route.Path)
		}
		if slices.ContainsFunc(cfg.TokenRoutes[:i], func(r TokenRoute) bool { return r.Path == route.Path && r != route }) {
			err = fmt.Errorf("%q is listed with two scopes", route.Path)
		}
		add("TokenRoutes", selector, d, errors.Join(err, scopeErr))
	}
	usual := bySession
	if cfg.Basic {
		usual |= byBasic
	}
	for i, rule := range cfg.Rules {
		selector, d, err := rule.compile(fmt.Sprint("rule ", i+1), usual)
		if err != nil {
			err = fmt.Errorf("number %d: %s", i+1, strings.ReplaceAll(err.Error(), "\n", "; "))
		}
		p.byMethod, p.byHost = p.byMethod || len(rule.Methods) > 0, p.byHost || len(rule.Hosts) > 0
		add("Rules", selector, d, err)
	}
	if len(cfg.Public) > 0 {
		selector, err := rules.NewSelector(nil, nil, cfg.Public)
		add("Public", selector, demand{name: "the public paths"}, err)
	}
	p.demands = append(p.demands, demand{name: "no rule", means: usual, unnamed: true})

	_, err := rules.NewSelector(cfg.Hosts, nil, nil)
	for _, host := range append(slices.Clone(cfg.Hosts), publicHost) {
		p.hosts = append(p.hosts, rules.Hostname(strings.TrimSpace(host)))
	}
	return p, errors.Join(append(errs, inSetting("Hosts", err))...)
}

// serves reports whether host is one of the configured ones.
func (p *policy) serves(host string) bool { return host != "" && rules.HostIn(p.hosts, host) }

// match appends the positions of the demands that req has to meet.
func (p *policy) match(found []int, req *request) []int {
	if found = p.matchAs(found, req, req.method); !p.byMethod {
		return found
	}
	// Some frameworks let a request ask to be taken for one of another method.
	var others []string
	if req.method == http.MethodPost {
		query, _ := url.ParseQuery(req.query)
		others = query["_method"]
	}
	for _, name := range methodOverrides {
		others = append(others, req.header[name]...)
	}
	if len(others) > 1 { // no honest caller does this, and each would cost a search
		for i := range p.demands {
			found = append(found, i)
		}
	} else if len(others) == 1 {
		found = p.matchAs(found, req, strings.TrimSpace(others[0]))
	}
	return found
}

func (p *policy) matchAs(found []int, req *request, method string) []int {
	found = p.table.Match(found, req.Host, method, req.path)
	// The caller chooses the Host, and an application that ignores it would serve
	// an unknown one just the same. So that falls under every host's rules.
	// Another proxy has chosen the application by the host, which is then known.
	if p.byHost && !req.forwarded && p.table.NamesOtherHosts(req.Host) && !p.serves(req.Host) {
		for _, host := range p.table.Hosts() {
			found = p.table.Match(found, host, method, req.path)
		}
	}
	return found
}
