package dashboardauth_test

import (
	"context"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func withToken(token string) string { return "Authorization: Bearer " + token }

// startSeam has the token routes /jobs and /pause, the second with a scope.
func startSeam(t *testing.T, cfg dashboardauth.Config) (site *gatetest.Site, worker, boss *fakeTokens) {
	worker, boss = &fakeTokens{name: "worker", token: "w-token"}, &fakeTokens{name: "boss", token: "b-token", scopes: []string{"pause"}}
	cfg.Providers = []dashboardauth.Provider{worker, boss}
	cfg.TokenRoutes = []dashboardauth.TokenRoute{{Path: "/jobs"}, {Path: "/pause", Scope: "pause"}, {Path: "/socket"}}
	site, _ = start(t, cfg)
	return site, worker, boss
}

func TestTheSeamAloneDecidesForItsRoutes(t *testing.T) {
	for _, mode := range []dashboardauth.Mode{dashboardauth.ModeEnforce, dashboardauth.ModeObserve, dashboardauth.ModeOff} {
		site, _, _ := startSeam(t, dashboardauth.Config{Mode: mode, Public: []string{"/*"}, Basic: true, CSRF: dashboardauth.CSRFToken})
		c := site.SignedIn("alice", password, navigation)
		for header, challenge := range map[string]string{
			"Accept: */*":                        `Bearer realm="dashauth"`,
			basicAuth("alice", password):         `Bearer realm="dashauth"`,
			"Authorization: w-token":             `Bearer realm="dashauth"`,
			"Authorization: Bearer":              `Bearer realm="dashauth", error="invalid_token"`,
			withToken("w-token extra"):           `Bearer realm="dashauth", error="invalid_token"`,
			withToken("W-TOKEN"):                 `Bearer realm="dashauth", error="invalid_token"`,
			withToken(strings.Repeat("x", 9000)): `Bearer realm="dashauth", error="invalid_token"`,
		} {
			must.Equal(t, "challenge", c.Get("/jobs", header).Is(http.StatusUnauthorized).Header.Get("WWW-Authenticate"), challenge)
		}
		c.Get("/jobs", withToken("w-token"), withToken("b-token")).Is(http.StatusUnauthorized)
		must.Contain(t, c.Get("/pause", withToken("w-token")).Is(http.StatusForbidden).Header.Get("WWW-Authenticate"), `error="insufficient_scope", scope="pause"`)

		seen := c.Post("/pause?now=1", "x", "Authorization: bEaReR  b-token", "Sec-Fetch-Site: cross-site").Seen()
		must.Equal(t, "what the application saw", fmt.Sprint(seen.Header["Remote-User"], seen.Header["Authorization"], seen.Principal.Provider, seen.Principal.Scopes), "[boss] []boss[pause]")
	}
}

func TestOtherRoutesPassTheSeamUntouched(t *testing.T) {
	site, _, _ := startSeam(t, dashboardauth.Config{})
	site.Client().Get("/jobs/1", withToken("w-token")).Is(http.StatusUnauthorized, "login_url")
	seen := site.SignedIn("alice", password).Get("/jobs/1", withToken("theirs"), "X-Dashauth-Token: w-token").Seen()
	must.Equal(t, "headers", fmt.Sprint(seen.Header["Remote-User"], seen.Header["Authorization"], seen.Header["X-Dashauth-Token"]), "[alice] [Bearer theirs] []")

	seen = site.Client().Get("/jobs", withToken("theirs"), "X-Dashauth-Token: w-token").Seen()
	must.Equal(t, "headers", fmt.Sprint(seen.Header["Remote-User"], seen.Header["Authorization"], seen.Header["X-Dashauth-Token"]), "[worker] [Bearer theirs] []")
}

func TestNoSpellingOfATokenRouteOpensToACookieOrLeadsElsewhere(t *testing.T) {
	site, _, _ := startSeam(t, dashboardauth.Config{})
	c := site.SignedIn("alice", password)
	for _, target := range []string{"/jobs/", "//jobs", "/%6aobs", "/JOBS", "/x/../jobs", "/jobs;x", "/jobs%00", "/./jobs"} {
		c.Get(target).Is(http.StatusBadRequest, "ambiguous_request")
		site.Client().Get(target, withToken("w-token")).Is(http.StatusUnauthorized)
	}
}

func TestTokenProvidersStack(t *testing.T) {
	site, worker, _ := startSeam(t, dashboardauth.Config{})
	c := site.Client()
	for _, fault := range []func(context.Context) error{
		func(context.Context) error { return dashboardauth.ErrUnavailable }, func(context.Context) error { panic("oops") },
	} {
		worker.before.Set(fault)
		c.Get("/jobs", withToken("b-token")).Is(http.StatusOK)
		c.Get("/jobs", withToken("w-token")).Is(http.StatusServiceUnavailable)
		c.Get("/jobs", withToken("not a token")).Is(http.StatusUnauthorized)
	}
	site.Config.Providers = nil
	site.Restart()
	c.Get("/jobs", withToken("b-token")).Is(http.StatusUnauthorized)
}

func TestTokensAreAuditedAndFloodsSummedUp(t *testing.T) {
	site, _, _ := startSeam(t, dashboardauth.Config{})
	c := site.Client()
	c.Get("/jobs?key=hush", withToken("w-token"))
	c.Get("/pause", withToken("w-token"))
	c.Get("/jobs")
	for range 300 {
		c.Get("/jobs", withToken("wrong-hush"))
	}
	site.Gate.Close()
	must.Equal(t, "subject", site.Event(audit.TokenAuthSuccess, "").Subject, "worker")
	must.Equal(t, "subject", site.Event(audit.TokenAuthFailure, "insufficient_scope").Subject, "worker")
	failures, total := gatetest.Events(t, site.AuditLog.String(), audit.TokenAuthFailure), 0
	for _, e := range failures {
		total += max(e.Count, 1)
	}
	if total != 302 || len(failures) > 60 {
		t.Errorf("%d lines for %d failures, want few for 302", len(failures), total)
	}
	must.Lack(t, site.AuditLog.String(), "hush", "w-token")
}

func TestAStreamEndsWithItsToken(t *testing.T) {
	site, worker, _ := startSeam(t, dashboardauth.Config{})
	streams(site)
	echoes := openSocket(t, site.Client(), withToken("w-token"))
	worker.before.Fail(dashboardauth.ErrInvalidCredentials)
	must.Equal(t, "open", echoes(), true)
	site.Advance(5 * time.Second)
	must.Eventually(t, "the socket to close", func() bool { return !echoes() })
}

func FuzzAuthorization(f *testing.F) {
	f.Add("Bearer w-toke")
	f.Add("Basic YTpi")
	site, _ := start(f, dashboardauth.Config{
		Providers: []dashboardauth.Provider{&fakeTokens{name: "worker", token: "w-token"}},
		Rules:     []dashboardauth.Rule{{Credentials: []dashboardauth.Credential{"token", "basic"}}},
	})
	f.Fuzz(func(t *testing.T, value string) {
		if !strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == 0x7f }) && !strings.Contains(value, "w-token") {
			site.Advance(time.Minute)
			gatetest.NewClient(t, site.URL).Get("/", "Authorization: "+value).Is(http.StatusUnauthorized)
		}
	})
}
