package dashboardauth_test

import (
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

type (
	list        = []string
	credentials = []dashboardauth.Credential
)

var office = []netip.Prefix{netip.MustParsePrefix("192.0.2.0/24")}

func startRules(t *testing.T) *gatetest.Site {
	site, fake := start(t, dashboardauth.Config{
		TrustedProxies: gatetest.Loopback, Admins: list{"root"},
		Providers: []dashboardauth.Provider{&fakeTokens{name: "worker", token: "w", scopes: list{"read"}}, &fakeTokens{name: "boss", token: "b", scopes: list{"pause"}}},
		Rules: []dashboardauth.Rule{
			{Paths: list{"/api/*"}, Methods: list{"GET"}, Credentials: credentials{"session", "token"}},
			{Paths: list{"/api/*"}, Credentials: credentials{"session", "token"}, Roles: list{"admin"}, Scopes: list{"pause"}},
			{Paths: list{"/admin/*"}, Users: list{"Root"}},
			{Paths: list{"/ops"}, Groups: list{"ops"}},
			{Paths: list{"/metrics"}, Credentials: credentials{"address"}, AllowedIPs: office},
			{Paths: list{"/backup"}, Credentials: credentials{"token"}, AllowedIPs: office},
			{Paths: list{"/git/*"}, Credentials: credentials{"basic"}},
			{Paths: list{"/open/*"}, Credentials: credentials{"public"}},
		},
	})
	fake.Identity.Groups = append(make(list, 300), "ops")
	return site
}

func TestRulesSayWhichCredentialsAndWhoMayPass(t *testing.T) {
	site := startRules(t)
	callers := []*gatetest.Client{
		site.Client(), site.SignedIn("alice", password), site.SignedIn("root", password), site.Client(withToken("w")), site.Client(withToken("b")),
		site.Client(basicAuth("alice", password)), site.Client(from("192.0.2.1")), site.Client(from("192.0.2.1"), withToken("w")),
	}
	for request, want := range map[string][8]int{
		//                               anon alice root worker boss basic office office+worker
		"GET /api/jobs":        {401, 200, 200, 200, 200, 401, 401, 200},
		"POST /api/pause":      {401, 403, 200, 403, 200, 401, 401, 403},
		"GET /admin/x":         {401, 403, 200, 401, 401, 401, 401, 401},
		"GET /Admin":           {401, 403, 200, 401, 401, 401, 401, 401},
		"GET /ops":             {401, 200, 200, 401, 401, 401, 401, 401},
		"GET /metrics":         {403, 403, 403, 403, 403, 403, 200, 200},
		"GET /backup":          {403, 403, 403, 403, 403, 403, 401, 200},
		"GET /git/repo":        {401, 401, 401, 401, 401, 200, 401, 401},
		"GET /open/x":          {200, 200, 200, 200, 200, 200, 200, 200},
		"GET /open/../admin/x": {401, 403, 200, 401, 401, 401, 401, 401},
		"GET /elsewhere":       {401, 200, 200, 401, 401, 401, 401, 401},
	} {
		method, target, _ := strings.Cut(request, " ")
		var got [8]int
		for i, c := range callers {
			got[i] = c.Do(method, target, "").Status
		}
		must.Equal(t, request, got, want)
	}
	callers[3].Get("/api/pause", "X-HTTP-Method-Override: POST").Is(http.StatusForbidden)
	callers[6].Post("/metrics", "", "Sec-Fetch-Site: cross-site").Is(http.StatusForbidden)
	must.Contain(t, callers[0].Get("/git/repo", navigation).Is(http.StatusUnauthorized).Header.Get("WWW-Authenticate"), "Basic")
	callers[1].Get("/admin/", navigation).Is(http.StatusForbidden, "Access denied", "Signed in as alice", "Sign out")
	must.Equal(t, "subject", site.Event(audit.UnauthorizedAccess, "forbidden").Subject, "alice")
}

// The application here routes as a careless one does. Whatever it ends up serving,
// the caller must be someone who could have asked for that outright.
func TestNoSpellingServesWhatItsPlainPathWouldNot(t *testing.T) {
	site := startRules(t)
	callers := []*gatetest.Client{site.Client(), site.SignedIn("alice", password), site.Client(withToken("w"))}
	piece := rapid.SampledFrom(list{"/open", "/admin", "/api", "/metrics", "/ADMIN", "/%61pi", "/x", "/", "/..", "/%2e%2e", "%2f", "%2f..", ";", "%5c"})
	admitted := 0
	must.Hold(t, 1500, func(rt *rapid.T) {
		c := rapid.SampledFrom(callers).Draw(rt, "caller")
		target := "/" + strings.TrimPrefix(strings.Join(rapid.SliceOfN(piece, 1, 6).Draw(rt, "path"), ""), "/")
		if c.Get(target).Status != http.StatusOK {
			return
		}
		admitted++
		served := strings.ToLower(path.Clean(strings.ReplaceAll(must.Get(url.PathUnescape(target))(rt), `\`, "/")))
		if c.Get(served).Status != http.StatusOK && c.Get(served+"/").Status != http.StatusOK {
			rt.Fatalf("%s got in, and is served as %s", target, served)
		}
	})
	must.Equal(t, "enough cases got in", admitted > 200, true)
}

func TestAnUnknownHostFallsUnderEveryHostsRules(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{Hosts: list{"wiki.example"}, Rules: []dashboardauth.Rule{
		{Hosts: list{"vault.example"}, Users: list{"root"}},
		{Hosts: list{"*.open.example"}, Credentials: credentials{"public"}},
	}})
	c := site.SignedIn("alice", password)
	for host, want := range map[string]int{"wiki.example": 200, "a.open.example": 200, "VAULT.example.:443": 403, "192.0.2.1": 403, "a.open.example:x": 400} {
		c.Get("/", "Host: "+host).Is(want)
	}
	site.Client().Get("/", "Host: a.open.example").Is(http.StatusOK)
	site.Client().Get("/", "Host: other.example").Is(http.StatusUnauthorized)
}

func TestTheAllowlistCoversAllButHealth(t *testing.T) {
	site, _, _ := startSeam(t, dashboardauth.Config{AllowedIPs: office, TrustedProxies: gatetest.Loopback, Public: list{"/open"}})
	inside := site.SignedIn("alice", password, from("192.0.2.1"))
	outside := site.Client(inside.CookieHeader(), withToken("w-token"), from("192.0.2.1, 198.51.100.1"))
	for _, target := range []string{"/", "/open", "/jobs", "/login", "/ready"} {
		inside.Get(target, withToken("w-token")).Is(http.StatusOK)
		outside.Get(target).Is(http.StatusForbidden, "address_not_allowed")
	}
	outside.Login("alice", password).Is(http.StatusForbidden)
	outside.Get("/health").Is(http.StatusOK)
}

func TestANewRuleEndsAStreamThatItWouldRefuse(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	streams(site)
	kept, ended := openSocket(t, site.SignedIn("root", password)), openSocket(t, site.SignedIn("alice", password))
	site.Config.Rules = []dashboardauth.Rule{{Users: list{"root"}}}
	must.Do(t, site.Gate.Reload(site.Config))
	must.Eventually(t, "the socket to close", func() bool { return !ended() })
	must.Equal(t, "the other is open", kept(), true)
}

func TestRulesThatCannotMeanWhatTheySayAreRefused(t *testing.T) {
	for want, rule := range map[string]dashboardauth.Rule{
		"identifies nobody":       {Credentials: credentials{"public"}, Users: list{"alice"}},
		"cannot go with":          {Credentials: credentials{"address", "token"}, AllowedIPs: office},
		"list of allowed":         {Credentials: credentials{"address"}},
		"only tokens have scopes": {Scopes: list{"read"}},
		`"cookie" is not`:         {Credentials: credentials{"cookie"}},
	} {
		_, err := dashboardauth.New(dashboardauth.Config{Rules: []dashboardauth.Rule{{}, rule}})
		must.Fail(t, err, "Rules: number 2", want)
	}
	for want, route := range map[string]dashboardauth.TokenRoute{
		"not an exact path": {Path: "/api/*"}, "gate's own": {Path: "/health"}, "the scope": {Path: "/x", Scope: `a"b`},
	} {
		_, err := dashboardauth.New(dashboardauth.Config{TokenRoutes: []dashboardauth.TokenRoute{route}})
		must.Fail(t, err, "TokenRoutes", want)
	}
}
