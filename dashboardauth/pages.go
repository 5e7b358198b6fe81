package dashboardauth

import (
	"cmp"
	_ "embed"
	"encoding/json"
	"log/slog"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/internal/origin"
	"github.com/dashauth/dashauth/dashboardauth/internal/rules"
	"github.com/dashauth/dashauth/web"
)

// pages writes the gate's own answers.
type pages struct {
	origins      origin.Resolver
	routePrefix  string
	site         web.Site
	log          *slog.Logger
	accountRoute string                                    // the first panel that is for everyone, if any
	signInURL    func(http.ResponseWriter, request) string // by value, which keeps requests off the heap
}

func (p *pages) describe(r *http.Request) request { return describe(&p.origins, r) }

// path returns one of the gate's routes as the visitor must ask for it.
func (p *pages) path(o origin.Origin, route string) string { return o.Prefix + p.routePrefix + route }

// publicURL returns the absolute URL of a route, or "" without a public URL.
func (p *pages) publicURL(route string) string {
	if site := p.origins.Public; site.Host != "" {
		return site.Scheme + "://" + site.Host + p.path(site, route)
	}
	return ""
}

// link returns a route as req's sender can reach it: on the sign-in host, if theirs
// is another.
func (p *pages) link(req *request, route string) string {
	if p.origins.IsSatellite(req.Host) {
		return p.publicURL(route)
	}
	return req.absolute(p.path(req.Origin, route))
}

func (p *pages) loginURL(o origin.Origin, next string) string {
	return p.path(o, loginPath) + "?next=" + url.QueryEscape(next)
}

func (p *pages) render(w http.ResponseWriter, o origin.Origin, status int, page web.Page) {
	site := p.site
	site.Title = cmp.Or(site.Title, rules.Hostname(cmp.Or(p.origins.Public.Host, o.Host)))
	if err := site.Write(w, status, page); err != nil {
		p.log.Error("a page failed to render", "error", err)
		http.Error(w, "The page failed to render.", http.StatusInternalServerError)
	}
}

func writeJSON[T any](w http.ResponseWriter, status int, body T) {
	h := w.Header()
	h.Set("Content-Type", "application/json")
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // the caller has left
}

// redirect is not http.Redirect, which cleans the path.
func redirect(w http.ResponseWriter, status int, location string) {
	w.Header().Set("Location", location)
	w.Header().Set("Cache-Control", "no-store")
	w.WriteHeader(status)
}

func setRetryAfter(w http.ResponseWriter, problem *Problem) {
	if problem.RetryAfter > 0 {
		w.Header().Set("Retry-After", strconv.Itoa(wholeSeconds(problem.RetryAfter)))
	}
}

func wholeSeconds(d time.Duration) int { return int((d + time.Second - 1) / time.Second) }

type errorBody struct {
	Error    string `json:"error"`
	Detail   string `json:"detail"`
	LoginURL string `json:"login_url,omitempty"`
}

type problemPage struct {
	*Problem
	Retry, Home, Account, SignOut, Username string
}

var (
	//go:embed pages/problem.html
	problemSource string
	problemView   = web.NewView[problemPage](problemSource)
)

func (p *pages) refuse(w http.ResponseWriter, r *http.Request, problem *Problem) {
	req := p.describe(r)
	p.refuseAs(w, &req, passFrom(r.Context()), problem)
}

// refuseAs answers a request from the holder of who, which may be nil.
func (p *pages) refuseAs(w http.ResponseWriter, req *request, who *pass, problem *Problem) {
	limitBodyTime(w, req)
	setRetryAfter(w, problem)
	for _, challenge := range problem.Challenges {
		w.Header().Add("WWW-Authenticate", challenge)
	}
	switch {
	case problem.Code == problemNoSession.Code && req.isNavigation():
		redirect(w, http.StatusFound, p.signInURL(w, *req))
	case problem.Code == problemNoSession.Code:
		writeJSON(w, problem.Status, errorBody{problem.Code, problem.Detail, p.link(req, loginPath)})
	case req.wantsPage() || problem.retry != "" && !strings.Contains(req.get("Accept"), "json"):
		page := problemPage{Problem: problem}
		if problem.retry != "" {
			page.Retry = problem.retry
		} else if problem.Status >= http.StatusInternalServerError && req.method == http.MethodGet {
			page.Retry = req.SafeNext(req.target())
		} else if home := req.Prefix + "/"; req.Outer(req.path) != home {
			page.Home = home
		}
		if who != nil && who.principal.SessionID != "" {
			page.Username, page.SignOut = who.principal.Username, p.link(req, "/auth/logout")
			if p.accountRoute != "" {
				page.Account = p.link(req, p.accountRoute)
			}
		}
		p.render(w, req.Origin, problem.Status, problemView.Page(problem.heading(), page))
	default:
		writeJSON(w, problem.Status, errorBody{problem.Code, problem.Detail, problem.retry})
	}
}

// limitBodyTime keeps a stranger from holding a connection open by sending a
// body slowly. It is never applied to the application's traffic.
func limitBodyTime(w http.ResponseWriter, req *request) {
	if req.hasBody {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(10 * time.Second)) // not every writer can
	}
}
