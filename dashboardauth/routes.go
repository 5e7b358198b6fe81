package dashboardauth

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/gorilla/mux"

	"github.com/dashauth/dashauth/dashboardauth/internal/feed"
	"github.com/dashauth/dashauth/dashboardauth/internal/origin"
)

// maxBody bounds what is sent to one of the gate's own routes.
const maxBody = 64 << 10

// routes holds the gate's own paths. They are looked up exactly, before mux is
// involved, so that the application's traffic never meets its path cleaning.
type routes struct {
	prefix string
	pages  *pages
	judge  *judge
	byPath map[string]*route
}

// A route is one path, with a handler for each method.
type route struct {
	*mux.Router
	methods []string
}

// find returns the gate's path that req is for, if any.
func (rs *routes) find(req *request) (string, *route) {
	path, ok := strings.CutPrefix(req.Inner(req.path), rs.prefix)
	if !ok {
		return "", nil
	}
	return path, rs.byPath[path]
}

func (rs *routes) add(method, path string, h http.Handler) error {
	if clean, err := origin.CleanPrefix(path); err != nil || clean != path || path == "" {
		return fmt.Errorf(`the route %q must be a plain path such as "/auth/example"`, path)
	}
	if rs.byPath == nil {
		rs.byPath = map[string]*route{}
	}
	rt := rs.byPath[path]
	if rt == nil {
		rt = &route{Router: mux.NewRouter().SkipClean(true)}
		rt.MethodNotAllowedHandler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Allow", strings.Join(rt.methods, ", "))
			rs.pages.refuse(w, r, problemMethod)
		})
		rs.byPath[path] = rt
	}
	methods := []string{strings.ToUpper(method)}
	if slices.Contains(rt.methods, methods[0]) {
		return fmt.Errorf("the route %s %s is taken", method, path)
	}
	if methods[0] == http.MethodGet {
		methods = append(methods, http.MethodHead)
	}
	rt.methods = append(rt.methods, methods...)
	return rt.Methods(methods...).Handler(h).GetError()
}

// open adds a route for anyone. Another site's page cannot post to it.
func (rs *routes) open(method, path string, h http.HandlerFunc) error {
	return rs.add(method, path, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		req := rs.pages.describe(r)
		if problem := rs.judge.checkOrigin(&req); problem != nil {
			rs.refuse(w, &req, nil, problem)
			return
		}
		h(w, r)
	}))
}

// signedIn adds a route that needs a session and, to change state, its CSRF value.
func (rs *routes) signedIn(method, path string, h http.HandlerFunc) error {
	return rs.open(method, path, func(w http.ResponseWriter, r *http.Request) {
		req := rs.pages.describe(r)
		who, problem := rs.judge.sessions.find(r.Context(), &req)
		if problem == nil && !req.isSafe() {
			problem = checkCSRF(who.csrf, sentCSRF(r))
		}
		if problem != nil {
			rs.refuse(w, &req, who, problem)
			return
		}
		rs.judge.sessions.offer(w.Header(), req.Origin, who)
		h(w, r.WithContext(context.WithValue(r.Context(), passKey{}, who)))
	})
}

func (rs *routes) refuse(w http.ResponseWriter, req *request, who *pass, problem *Problem) {
	if problem.Status == http.StatusForbidden {
		rs.judge.recordRefusal(req, who, problem.Code)
	}
	rs.pages.refuseAs(w, req, who, problem)
}

func sentCSRF(r *http.Request) string {
	if value := r.Header.Get("X-CSRF-Token"); value != "" {
		return value
	}
	return r.PostFormValue("csrf_token")
}

func registerProbes(rs *routes, s *feed.Store) error {
	type status struct {
		Status  string `json:"status"`
		Service string `json:"service"`
	}
	if err := rs.open(http.MethodGet, "/health", func(w http.ResponseWriter, _ *http.Request) {
		writeJSON(w, http.StatusOK, status{"ok", "dashauth"})
	}); err != nil {
		return err
	}
	return rs.open(http.MethodGet, "/ready", func(w http.ResponseWriter, r *http.Request) {
		// The feed hears from the store several times a second, so a stranger's
		// probes need not reach it.
		if !s.Live() {
			rs.pages.refuse(w, r, problemStoreDown)
			return
		}
		writeJSON(w, http.StatusOK, status{"ready", "dashauth"})
	})
}
