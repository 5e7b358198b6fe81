package dashboardauth

import (
	"crypto/subtle"
	"errors"
	"net/http"
	"net/url"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth/internal/origin"
)

// crossSite keeps other sites' pages from using a visitor's credentials.
type crossSite struct {
	level   CSRF
	origins *http.CrossOriginProtection
}

func newCrossSite(cfg Config, site origin.Origin) (*crossSite, error) {
	c := &crossSite{level: cfg.CSRF, origins: http.NewCrossOriginProtection()}
	var errs []error
	// On plain HTTP the check compares Origin with Host, which a proxy may have changed.
	if site.Host != "" {
		errs = append(errs, inSetting("PublicURL", c.origins.AddTrustedOrigin(site.Scheme+"://"+site.Host)))
	}
	for _, trusted := range cfg.TrustedOrigins {
		errs = append(errs, inSetting("TrustedOrigins", c.origins.AddTrustedOrigin(strings.ToLower(strings.TrimSuffix(trusted, "/")))))
	}
	return c, errors.Join(errs...)
}

// check is for a request to the application. A browser attaches cookies and Basic
// credentials by itself, but never a token or a ticket.
func (c *crossSite) check(req *request, who *pass) *Problem {
	if who.means == byToken || req.ongoing != nil || who.means == bySession && req.ticket != "" && req.isWebSocket() {
		return nil
	}
	if problem := c.checkOrigin(req); problem != nil || c.level != CSRFToken || who.means != bySession || req.isSafe() {
		return problem
	}
	return checkCSRF(who.csrf, req.get("X-Csrf-Token"))
}

// checkOrigin refuses a state-changing request that another site's page sent. A
// WebSocket handshake is a GET, but what follows it is not safe.
func (c *crossSite) checkOrigin(req *request) *Problem {
	if req.isSafe() && !req.isUpgrade() {
		return nil
	}
	if c.origins.Check(&http.Request{Method: http.MethodPost, Host: strings.ToLower(req.Host), Header: req.header, URL: &url.URL{}}) != nil {
		return problemCrossSite
	}
	// The standard check lets http://host pass for https://host, and browsers
	// send no Sec-Fetch-Site with a WebSocket handshake.
	if req.Scheme == "https" && req.isUpgrade() && strings.EqualFold(req.get("Origin"), "http://"+req.Host) {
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
