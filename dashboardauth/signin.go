package dashboardauth

import (
	"bytes"
	"context"
	_ "embed"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth/internal/cookie"
	"github.com/dashauth/dashauth/web"
)

// signInRoutes are the routes that people use before they have a session.
type signInRoutes struct {
	pages     *pages
	providers *stack
	passwords *passwords
	logins    *logins
	oauth     *oauthRoutes
	links     []Link

	// The sign-in page sets the probe with the session cookie's attributes. If it
	// does not come back, neither would the session, and the visitor is told so
	// instead of being sent round in a circle.
	probe cookie.Cookie
}

func newSignInRoutes(e *edition, oauth *oauthRoutes, instance string) *signInRoutes {
	return &signInRoutes{
		pages: e.pages, providers: e.people.providers, passwords: e.passwords, logins: e.logins,
		oauth: oauth, probe: cookie.New("probe", instance),
	}
}

func (s *signInRoutes) register(rs *routes) error {
	return errors.Join(
		rs.open(http.MethodGet, loginPath, s.page),
		rs.open(http.MethodGet, "/api/auth/providers", s.list),
		rs.open(http.MethodPost, "/auth/password-login", s.passwordLogin),
	)
}

type providerInfo struct {
	Name        string `json:"name"`
	DisplayName string `json:"display_name"`
	Password    bool   `json:"supports_password"`
	OAuth       bool   `json:"supports_oauth"`
}

// offered lists the ways in which a person can sign in now.
func (s *signInRoutes) offered(ctx context.Context) []providerInfo {
	list := []providerInfo{}
	for _, m := range s.providers.all() {
		info := providerInfo{m.name, m.DisplayName(), m.can&SupportsPassword != 0, m.can&SupportsOAuth != 0}
		if roster, ok := m.Provider.(Roster); ok && info.Password {
			has, err := ask(ctx, s.providers, m, "", roster.HasUsers)
			info.Password = has || err != nil
		}
		if info.Password || info.OAuth {
			list = append(list, info)
		}
	}
	return list
}

func (s *signInRoutes) list(w http.ResponseWriter, r *http.Request) {
	writeJSON(w, http.StatusOK, map[string][]providerInfo{"providers": s.offered(r.Context())})
}

type loginPage struct {
	Action, Next, Username string
	Notice, Error          string
	Password               bool
	Buttons, Links         []Link
	again                  bool
}

var (
	//go:embed pages/login.html
	loginSource string
	//go:embed pages/login.js
	loginScript string
	loginView   = web.NewView[loginPage](loginSource)
)

func (s *signInRoutes) page(w http.ResponseWriter, r *http.Request) {
	req, query := s.pages.describe(r), r.URL.Query()
	page := loginPage{Next: query.Get("next")}
	switch {
	case query.Has("signed_out"):
		page.Notice = "You are signed out."
	case query.Has("password_set"):
		page.Notice = "Your password is set. Sign in with it."
	case query.Has("again"):
		page.Notice, page.again = "Sign in again to confirm that it is you.", true
	}
	s.render(r.Context(), w, &req, http.StatusOK, page)
}

func (s *signInRoutes) render(ctx context.Context, w http.ResponseWriter, req *request, status int, page loginPage) {
	page.Action, page.Next = s.pages.path(req.Origin, "/auth/password-login"), s.pages.origins.SafeNext(req.Origin, page.Next)
	for _, info := range s.offered(ctx) {
		page.Password = page.Password || info.Password
		if m := s.providers.member(info.Name); info.OAuth && m != nil {
			page.Buttons = append(page.Buttons, Link{Label: info.DisplayName, Path: s.oauth.startURL(req, m, page.Next, page.again)})
		}
	}
	if len(page.Buttons) > 0 {
		s.oauth.flows.bind(w, req) // now, so that two tabs that leave at once share it
	}
	for _, link := range s.links {
		if page.Password && (link.When == nil || link.When(Origin(req.Origin))) {
			link.Path = s.pages.path(req.Origin, link.Path) + "?next=" + url.QueryEscape(page.Next)
			page.Links = append(page.Links, link)
		}
	}
	view := loginView
	if page.Password {
		view = view.WithScript(loginScript)
		s.probe.Set(w.Header(), req.Origin, "1", 0)
	}
	s.pages.render(w, req.Origin, status, view.Page("Sign in", page))
}

type loginForm struct {
	Provider string `json:"provider"`
	Username string `json:"username"`
	Password string `json:"password"`
	Next     string `json:"next"`
	Probe    string `json:"probe"` // set by our page, and so not by scripts that keep no cookies
	isJSON   bool
}

func readLoginForm(r *http.Request) (loginForm, *Problem) {
	body, problem := readBody(r)
	// curl -d labels JSON as a form, so the body has its say too.
	form := loginForm{isJSON: strings.Contains(r.Header.Get("Content-Type"), "json") || bytes.HasPrefix(body, []byte("{"))}
	if problem != nil {
		return form, problem
	}
	if form.isJSON {
		if json.Unmarshal(body, &form) != nil {
			return loginForm{isJSON: true}, BadRequest(`The body must be a JSON object with the strings "username" and "password".`)
		}
		return form, nil
	}
	values, err := url.ParseQuery(string(body))
	if err != nil || !values.Has("username") {
		return loginForm{isJSON: true}, BadRequest(`The body must be JSON or a URL-encoded form, with "username" and "password".`)
	}
	return loginForm{
		Provider: values.Get("provider"), Username: values.Get("username"), Password: values.Get("password"),
		Next: values.Get("next"), Probe: values.Get("probe"),
	}, nil
}

func readBody(r *http.Request) ([]byte, *Problem) {
	if r.Body == nil {
		return nil, nil
	}
	body, err := io.ReadAll(r.Body)
	if _, ok := errors.AsType[*http.MaxBytesError](err); ok {
		return nil, &Problem{Status: http.StatusRequestEntityTooLarge, Code: "body_too_large", Detail: "The request is larger than 64 KiB."}
	}
	if err != nil {
		return nil, BadRequest("The request's body did not arrive.")
	}
	return bytes.TrimSpace(bytes.TrimPrefix(body, []byte("\ufeff"))), nil
}

func (s *signInRoutes) passwordLogin(w http.ResponseWriter, r *http.Request) {
	req := s.pages.describe(r)
	form, problem := readLoginForm(r)
	if problem == nil && form.Probe != "" && len(s.probe.Values(nil, req.header, req.Origin)) == 0 {
		problem = cookiesRefused(&req)
	}
	var found finding
	if problem == nil {
		found, problem = s.passwords.check(r.Context(), &req, login{form.Provider, form.Username, form.Password}, nil)
	}
	var next string
	if problem == nil {
		next, problem = s.logins.begin(r.Context(), w, &req, Login{Provider: found.provider, Identity: found.identity, Next: form.Next})
	}

	switch {
	case next != "" && !form.isJSON:
		redirect(w, http.StatusSeeOther, next)
	case problem == nil:
		writeJSON(w, http.StatusOK, done{true, next})
	case problem == problemSecondFactor:
		writeJSON(w, problem.Status, errorBody{problem.Code, problem.Detail, next})
	case form.isJSON || !req.wantsPage():
		s.pages.refuseAs(w, &req, nil, problem)
	default:
		setRetryAfter(w, problem)
		s.render(r.Context(), w, &req, problem.Status, loginPage{Next: form.Next, Username: form.Username, Error: problem.Detail})
	}
}

type done struct {
	OK   bool   `json:"ok"`
	Next string `json:"next,omitempty"`
}

func cookiesRefused(req *request) *Problem {
	detail := "Your browser did not keep this site's cookie. Allow cookies for this site, reload the page and try again."
	if req.Scheme == "https" && strings.HasPrefix(req.get("Origin"), "http://") {
		detail = "Your browser did not keep this site's cookie, because the site is set up for HTTPS " +
			"and this page was opened over plain HTTP. Use the https:// address."
	}
	return &Problem{Status: http.StatusBadRequest, Code: "cookies_refused", Title: "Cookies are blocked", Detail: detail}
}
