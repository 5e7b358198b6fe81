package dashboardauth

import (
	"cmp"
	"context"
	_ "embed"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/internal/session"
	"github.com/dashauth/dashauth/web"
)

// sessionRoutes are the routes with which people read, rotate and end a session.
type sessionRoutes struct {
	pages    *pages
	sessions *sessions
	routes   *routes
}

func (s *sessionRoutes) register() error {
	return errors.Join(
		s.routes.signedIn(http.MethodGet, "/api/auth/me", me),
		// These check the session themselves, without setting off a refresh.
		s.routes.open(http.MethodPost, "/auth/refresh", s.refresh),
		s.routes.open(http.MethodGet, "/auth/logout", s.logoutPage),
		s.routes.open(http.MethodPost, "/auth/logout", s.logout),
	)
}

func me(w http.ResponseWriter, r *http.Request) {
	p, _ := PrincipalFrom(r.Context())
	writeJSON(w, http.StatusOK, struct {
		UserID      string    `json:"user_id"`
		Username    string    `json:"username"`
		Email       string    `json:"email"`
		DisplayName string    `json:"display_name"`
		OrgID       string    `json:"org_id"`
		Provider    string    `json:"provider"`
		Groups      []string  `json:"groups"`
		Roles       []string  `json:"roles"`
		ExpiresAt   time.Time `json:"expires_at"`
	}{
		p.UserID, p.Username, p.Email, p.DisplayName, p.OrgID, p.Provider,
		append([]string{}, p.Groups...), append([]string{}, p.Roles...), p.Expires.UTC().Truncate(time.Second),
	})
}

// proven returns the request's session if the request has its CSRF value.
func (s *sessionRoutes) proven(r *http.Request, req *request) (*session.Result, *Problem) {
	found, problem := s.sessions.peek(r.Context(), req)
	if problem == nil {
		problem = checkCSRF(found.CSRF, sentCSRF(r))
	}
	return found, problem
}

func (s *sessionRoutes) refresh(w http.ResponseWriter, r *http.Request) {
	req := s.pages.describe(r)
	var who *pass
	_, problem := s.proven(r, &req)
	if problem == nil {
		who, problem = firstSession(s.sessions, &req, func(t session.Token) (*pass, error) {
			return s.sessions.admit(req.noting(r.Context()), func(ctx context.Context) (session.Result, error) {
				return s.sessions.keeper.Rotate(ctx, t)
			})
		})
	}
	if problem == nil && who.outage {
		problem = problemProviderDown
	}
	if problem != nil {
		s.routes.refuse(w, &req, nil, problem)
		return
	}
	s.sessions.offer(r.Context(), w.Header(), req.Origin, who)
	writeJSON(w, http.StatusOK, done{OK: true})
}

type logoutPage struct{ Username, Action, CSRF, Home, Account string }

var (
	//go:embed pages/logout.html
	logoutSource string
	logoutView   = web.NewView[logoutPage](logoutSource)
)

// logoutPage is what a dashboard can link to. A GET must not sign anyone out, so
// it asks.
func (s *sessionRoutes) logoutPage(w http.ResponseWriter, r *http.Request) {
	req := s.pages.describe(r)
	switch found, problem := s.sessions.peek(r.Context(), &req); problem {
	case nil:
		page := logoutPage{Username: found.Family.Username, Action: s.pages.path(req.Origin, "/auth/logout"), CSRF: found.CSRF, Home: req.Prefix + "/"}
		if s.pages.accountRoute != "" {
			page.Account = s.pages.link(&req, s.pages.accountRoute)
		}
		s.pages.render(w, req.Origin, http.StatusOK, logoutView.Page("Sign out?", page))
	case problemNoSession:
		redirect(w, http.StatusFound, s.signedOutURL(&req))
	default:
		s.pages.refuseAs(w, &req, nil, problem)
	}
}

func (s *sessionRoutes) signedOutURL(req *request) string {
	return s.pages.link(req, loginPath) + "?signed_out=1"
}

func (s *sessionRoutes) logout(w http.ResponseWriter, r *http.Request) {
	req := s.pages.describe(r)
	found, problem := s.proven(r, &req)
	first := found
	// A browser can hold more than one session here, under different paths.
	for problem == nil {
		if err := s.sessions.keeper.End(req.noting(r.Context()), found.Family, causeLogout); err != nil {
			problem = s.sessions.problem(err) // the cookie stays, so that they can try again
		} else {
			found, problem = s.sessions.peek(r.Context(), &req)
		}
	}
	if problem != problemNoSession {
		s.routes.refuse(w, &req, nil, problem)
		return
	}
	s.sessions.deleteCookies(w.Header(), req.Origin)

	leaving := s.providerLogout(r.Context(), first)
	next := cmp.Or(leaving.URL, s.signedOutURL(&req))
	switch isForm := r.PostForm.Has("csrf_token") && !strings.Contains(req.get("Accept"), "json"); {
	case !isForm && !req.wantsPage():
		writeJSON(w, http.StatusOK, done{true, next})
	case leaving.URL == "":
		redirect(w, http.StatusSeeOther, next)
	default: // form-action in the page's policy would stop a redirect to another site
		w.Header().Set("Refresh", "0; url="+next)
		s.pages.render(w, req.Origin, http.StatusOK, leavingView.Page("Signing out", leaving))
	}
}

type leavingPage struct{ Provider, URL string }

var (
	//go:embed pages/leaving.html
	leavingSource string
	leavingView   = web.NewView[leavingPage](leavingSource)
)

// providerLogout returns the provider's own logout, if it has one and can say so.
func (s *sessionRoutes) providerLogout(ctx context.Context, ended *session.Result) leavingPage {
	if ended == nil {
		return leavingPage{}
	}
	providers := s.sessions.people.providers
	m := providers.member(ended.Family.Provider)
	if m == nil {
		return leavingPage{}
	}
	redirecter, ok := m.Provider.(LogoutRedirecter)
	if !ok {
		return leavingPage{}
	}
	ctx, cancel := context.WithTimeout(ctx, 2*time.Second)
	defer cancel()
	location, _ := ask(ctx, providers, m, "", func(ctx context.Context) (string, error) { // they are signed out here in any case
		return redirecter.LogoutURL(ctx, sessionOf(ended.Family, ended.Family.Expires), s.pages.publicURL(loginPath))
	})
	return leavingPage{m.DisplayName(), location}
}
