package dashboardauth

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/internal/origin"
	"github.com/dashauth/dashauth/dashboardauth/internal/ratelimit"
	"github.com/dashauth/dashauth/dashboardauth/internal/rules"
)

const (
	handOffPath     = "/auth/handoff"      // on the sign-in host
	handOffDonePath = "/auth/handoff/done" // on the other
)

// handOff brings a session to a host that the sign-in host's cookie does not reach.
//
// That host binds the browser with a cookie and sends it to the sign-in host,
// which sends it back with a code. The code works once, on that host and with that
// cookie, so neither stealing nor planting one gets anyone a session.
type handOff struct {
	vouchers
	pages    *pages
	sessions *sessions
	flows    *flows
	audit    *recorder
	rounds   *ratelimit.Limiter[digest]
}

func (h *handOff) register(rs *routes) error {
	if h.pages.origins.Public.Host == "" || len(h.pages.origins.Hosts) == 0 {
		return nil
	}
	return errors.Join(rs.signedIn(http.MethodGet, handOffPath, h.send), rs.open(http.MethodGet, handOffDonePath, func(w http.ResponseWriter, r *http.Request) {
		req := h.pages.describe(r)
		h.receive(r.Context(), w, &req)
	}))
}

// signInURL returns where a browser without a session goes.
func (h *handOff) signInURL(w http.ResponseWriter, req request) string {
	sites, next := &h.pages.origins, req.SafeNext(req.target())
	if !sites.IsSatellite(req.Host) {
		return req.absolute(h.pages.loginURL(req.Origin, next))
	}
	query := url.Values{"next": {req.Scheme + "://" + req.Host + next}}
	if origin.InDomain(req.Host, sites.CookieDomain) {
		return h.pages.publicURL(loginPath) + "?" + query.Encode()
	}
	query.Set("proof", hexDigest(h.flows.bind(w, &req)))
	return h.pages.publicURL(handOffPath) + "?" + query.Encode()
}

var (
	problemLoop = &Problem{
		Status: http.StatusBadRequest, Code: "redirect_loop", Title: "You are signed in, but keep being sent back",
		Detail: "The site that you asked for does not see your session. Either your browser blocks its cookies, or its proxy does not pass them to dashauth.",
	}
	problemHandOff = &Problem{
		Status: http.StatusBadRequest, Code: "invalid_handoff", Title: "This sign-in is no longer valid",
		Detail: "It took too long, was already used, or is for a site that is not configured here.",
	}
)

// sendOn redirects someone who is signed in, unless they have just been sent the
// same way several times.
func (h *handOff) sendOn(w http.ResponseWriter, req *request, who *pass, next, location string) {
	end, err := h.rounds.Begin(context.Background(), digestOf(who.principal.SessionID+next))
	if err != nil {
		h.pages.refuseAs(w, req, who, problemLoop)
		return
	}
	end(true)
	redirect(w, http.StatusFound, location)
}

// send runs on the sign-in host, with a session.
func (h *handOff) send(w http.ResponseWriter, r *http.Request) {
	req, who, query := h.pages.describe(r), passFrom(r.Context()), r.URL.Query()
	next, proof := h.pages.origins.SafeNext(req.Origin, query.Get("next")), query.Get("proof")
	there, _, ok := origin.SplitURL(next)
	// One satellite's cookie must not lead to another's.
	if !ok || !h.pages.origins.IsSatellite(there.Host) || len(proof) != 64 || who.host != "" {
		h.pages.refuseAs(w, &req, who, problemHandOff)
		return
	}
	code, v := newCode(), voucher{Session: who.principal.SessionID, Host: rules.Hostname(there.Host), Proof: proof, Next: next}
	for _, t := range h.sessions.tokens(&req) {
		if t.ID() == v.Session {
			v.Sealed = h.flows.keys.Seal("handoff", t.Vouch())
		}
	}
	if err := h.issue(r.Context(), code, v, time.Minute); err != nil {
		h.pages.refuseAs(w, &req, who, h.sessions.problem(err))
		return
	}
	h.sendOn(w, &req, who, next, there.Scheme+"://"+there.Host+h.pages.path(there, handOffDonePath)+"?code="+code)
}

// receive runs on the other host.
func (h *handOff) receive(ctx context.Context, w http.ResponseWriter, req *request) {
	query, _ := url.ParseQuery(req.query)
	v, err := h.redeem(ctx, query.Get("code"))
	bindings := h.flows.binding.Values(nil, req.header, req.Origin)
	switch {
	case errors.Is(err, errNoVoucher) || err == nil && v.Host != rules.Hostname(req.Host):
		err = problemHandOff
	case err != nil:
	case len(bindings) == 0:
		err = problemOtherBrowser
	case slices.ContainsFunc(bindings, func(secret string) bool { return hexDigest(secret) == v.Proof }):
		if v.Sealed, err = h.flows.keys.Unseal("handoff", v.Sealed); err == nil {
			err = h.sessions.branch(ctx, w, req, v.Sealed)
		}
	default: // another tab has replaced the cookie, or the link was planted: start again
	}
	if err == nil {
		redirect(w, http.StatusFound, v.Next)
		return
	}
	problem := *h.sessions.problem(err)
	h.audit.recordRepeating(req.event(audit.LoginFailure, nil, problem.Code))
	problem.retry = req.Prefix + "/"
	h.pages.refuseAs(w, req, nil, &problem)
}
