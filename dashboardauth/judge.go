package dashboardauth

import (
	"context"
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/internal/origin"
	"github.com/dashauth/dashauth/dashboardauth/internal/rules"
)

// A verdict is the decision on one request.
type verdict struct {
	problem *Problem // nil if the request may pass
	pass    *pass    // who made it, if that is known
}

// A judge decides on requests for the application.
type judge struct {
	mode      Mode
	csrf      CSRF
	preflight bool
	public    rules.Table
	crossSite *http.CrossOriginProtection
	sessions  *sessions
	audit     *recorder
}

func newJudge(cfg Config, site origin.Origin, rec *recorder) (*judge, error) {
	j := &judge{mode: cfg.Mode, csrf: cfg.CSRF, preflight: cfg.CORSPreflight, crossSite: http.NewCrossOriginProtection(), audit: rec}
	var errs []error
	if len(cfg.Public) > 0 {
		selector, err := rules.NewSelector(nil, nil, cfg.Public)
		j.public, errs = rules.Table{selector}, append(errs, inSetting("Public", err))
	}
	// On plain HTTP the check compares Origin with Host, which a proxy may have changed.
	if site.Host != "" {
		errs = append(errs, inSetting("PublicURL", j.crossSite.AddTrustedOrigin(site.Scheme+"://"+site.Host)))
	}
	for _, trusted := range cfg.TrustedOrigins {
		errs = append(errs, inSetting("TrustedOrigins", j.crossSite.AddTrustedOrigin(strings.ToLower(strings.TrimSuffix(trusted, "/")))))
	}
	return j, errors.Join(errs...)
}

// decide is the one function through which every request for the application goes.
func (j *judge) decide(ctx context.Context, req *request) verdict {
	var few [4]int
	matched := j.public.Match(few[:0], req.Host, req.method, req.path)
	if j.mode == ModeOff || len(matched) == 1 && matched[0] < len(j.public) || j.preflight && req.isPreflight() {
		return verdict{}
	}
	var v verdict
	if v.pass, v.problem = j.sessions.find(ctx, req); v.problem == nil {
		v.problem = j.checkOrigin(req)
	}
	if v.problem == nil && j.csrf == CSRFToken && !req.isSafe() {
		v.problem = checkCSRF(v.pass.csrf, req.get("X-Csrf-Token"))
	}
	switch {
	case v.problem != nil && j.mode == ModeObserve:
		j.recordRefusal(req, v.pass, "observed_"+v.problem.Code)
		v.problem = nil
	case v.problem != nil && v.problem.Status == http.StatusForbidden:
		j.recordRefusal(req, v.pass, v.problem.Code)
	}
	return v
}

func (j *judge) recordRefusal(req *request, who *pass, reason string) {
	var principal *Principal
	if who != nil {
		principal = &who.principal
	}
	j.audit.recordRepeating(req.event(audit.UnauthorizedAccess, principal, reason))
}

// checkOrigin refuses a state-changing request that another site's page sent. A
// WebSocket handshake is a GET, but what follows it is not safe.
func (j *judge) checkOrigin(req *request) *Problem {
	if req.isSafe() && !req.isUpgrade() {
		return nil
	}
	if j.crossSite.Check(&http.Request{Method: http.MethodPost, Host: strings.ToLower(req.Host), Header: req.header, URL: &url.URL{}}) != nil {
		return problemCrossSite
	}
	// The standard check lets http://host pass for https://host, and browsers
	// send no Sec-Fetch-Site with a WebSocket handshake.
	if req.Scheme == "https" && strings.EqualFold(req.get("Origin"), "http://"+req.Host) && req.isUpgrade() {
		return problemCrossSite
	}
	return nil
}

func checkCSRF(want, got string) *Problem {
	if want == "" || subtle.ConstantTimeCompare([]byte(want), []byte(got)) != 1 {
		return problemCSRF
	}
	return nil
}
