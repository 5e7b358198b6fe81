package dashboardauth_test

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

const loginRoute = "/auth/password-login"

func form(password, next string) string {
	return url.Values{"username": {"alice"}, "password": {password}, "next": {next}}.Encode()
}

func TestABrowserIsSentToSignInAndAnythingElseIsTold(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	c := site.Client()
	c.Get("/x?a=1&b=2", navigation).RedirectsTo(http.StatusFound, "/login?next=%2Fx%3Fa%3D1%26b%3D2")
	c.Get("/x", "Accept: text/html").RedirectsTo(http.StatusFound, "/login?next=%2Fx")
	c.Get("//evil.example", navigation).RedirectsTo(http.StatusFound, "/login?next=%2F")
	for _, answer := range []*gatetest.Answer{
		c.Get("/manifest.json"), c.Get("/x", "Accept: text/html", "Sec-Fetch-Mode: cors"), c.Post("/x", "", "Accept: text/html"),
		c.Get("/auth/other"), c.Get("/health/"), c.Get("/api/auth/me"),
	} {
		answer.Is(http.StatusUnauthorized, `"error":"unauthenticated"`, `"detail":`, `"login_url":"/login"`)
	}
	must.Equal(t, "cookies", c.CookieHeader(), "Cookie: ")
}

func TestPublicRoutesSayLittle(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{Providers: []dashboardauth.Provider{&fakeTokens{name: "hidden"}}})
	c := site.Client()
	must.Equal(t, "health", c.Get("/health").Body, `{"status":"ok","service":"dashauth"}`+"\n")
	c.Do(http.MethodHead, "/ready", "").Is(http.StatusOK)
	must.Equal(t, "providers", c.Get("/api/auth/providers").Body,
		`{"providers":[{"name":"fake","display_name":"The fake","supports_password":true,"supports_oauth":false}]}`+"\n")
	must.Equal(t, "Allow", c.Get(loginRoute).Is(http.StatusMethodNotAllowed, "method_not_allowed").Header.Get("Allow"), "POST")
}

func TestTheZeroConfigAdmitsNoOne(t *testing.T) {
	c := gatetest.Start(t, dashboardauth.Config{}).Client()
	c.Get("/").Is(http.StatusUnauthorized)
	c.Login("alice", password).Is(http.StatusNotFound)
	must.Lack(t, c.Get("/login").Is(http.StatusOK, "Nobody can sign in yet").Body, "<form", "<script")
}

func TestALoginSetsTwoCookiesAndTellsWhoYouAre(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{Admins: []string{"ALICE"}})
	fake.Identity = dashboardauth.Identity{Email: "a@example.com", EmailVerified: true, Groups: []string{"ops"}, State: []byte("upstream-token")}
	c := site.Client()
	answer := c.Post(loginRoute, `{"username":" alice ","password":"`+password+`","next":"/x?a=1&b=2"}`).Is(http.StatusOK, `"ok":true`)
	must.Equal(t, "next", gatetest.JSON[struct{ Next string }](answer).Next, "/x?a=1&b=2")
	must.Equal(t, "cookies", answer.SetCookies(),
		"dashauth_session="+c.Cookie("session")+"; Path=/; Max-Age=2592000; HttpOnly; SameSite=Lax\n"+
			"dashauth_csrf="+c.Cookie("csrf")+"; Path=/; Max-Age=2592000; SameSite=Lax")
	must.Contain(t, answer.Header.Get("Cache-Control"), "no-store")

	must.Equal(t, "me", c.Get("/api/auth/me").Body, `{"user_id":"fake:alice","username":"alice","email":"a@example.com","display_name":"alice",`+
		`"org_id":"","provider":"fake","groups":["ops"],"roles":["admin"],"expires_at":"`+site.Now().Add(720*time.Hour).UTC().Format(time.RFC3339)+"\"}\n")
	e := site.Event(audit.LoginSuccess, "")
	must.Equal(t, "event", fmt.Sprint(e.Provider, " ", e.Subject, " ", e.IP, " ", e.Path), "fake alice 127.0.0.1 "+loginRoute)
}

func TestTheFormWorksWithoutScripts(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	c := site.Client("Accept: text/html")
	c.Get(`/login?next=/a"><b>`).Is(http.StatusOK, `value="/a&#34;&gt;&lt;b&gt;"`, `autocomplete="current-password"`)
	must.Lack(t, c.Post(loginRoute, form("wr0ng", "/x")+"&probe=1").Is(http.StatusUnauthorized, "Wrong username or password", `value="alice"`, `value="/x"`).Body, "wr0ng")
	c.Post(loginRoute, form(password, "/x?a=1&b=2")+"&probe=1").RedirectsTo(http.StatusSeeOther, "/x?a=1&b=2")
	c.Post(loginRoute, form(password, "https://evil.example")).RedirectsTo(http.StatusSeeOther, "/")
}

func TestARefusedCookieIsExplained(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{PublicURL: "https://dash.example"})
	body := form(password, "/") + "&probe=1"
	site.Client().Post(loginRoute, body, navigation).Is(http.StatusBadRequest, "Allow cookies")
	site.Client().Post(loginRoute, body, navigation, "Origin: "+site.URL).Is(http.StatusBadRequest, "plain HTTP")
	must.Equal(t, "logins", fake.Logins.Load(), 0)
}

func TestBadLoginRequestsAreNamed(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{Providers: []dashboardauth.Provider{&fakeTokens{name: "tokens"}}})
	c := site.Client()
	for _, body := range []string{"", "{", `{"username":1}`, `{"username":"a"} x`, "%zz"} {
		c.Post(loginRoute, body).Is(http.StatusBadRequest, `"error":"bad_request"`)
	}
	c.Login("alice", strings.Repeat("x", 70_000)).Is(http.StatusRequestEntityTooLarge)
	c.Login("alice", strings.Repeat("x", 1025)).Is(http.StatusUnauthorized)
	c.Login("alice", "").Is(http.StatusUnauthorized)
	must.Equal(t, "logins", fake.Logins.Load(), 0)

	named := func(provider string) *gatetest.Answer {
		return c.Do(http.MethodPost, loginRoute, `{"provider":"`+provider+`","username":"a","password":"`+password+`"}`)
	}
	must.Equal(t, "404 bodies", named("tokens").Is(http.StatusNotFound).Body, named("nobody").Is(http.StatusNotFound).Body)
	named("fake").Is(http.StatusOK)
}

func TestTenFailuresInAMinuteStopAnAddress(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{TrustedProxies: gatetest.Loopback})
	c := site.Client(from("2001:db8::1"))
	for i := range 10 {
		c.Login("alice", password).Is(http.StatusOK) // neither counts nor resets
		c.Login(fmt.Sprint("user", i), "wrong").Is(http.StatusUnauthorized)
		site.Advance(time.Second)
	}
	must.Equal(t, "Retry-After", c.Login("alice", password).Is(http.StatusTooManyRequests, "rate_limited").Header.Get("Retry-After"), "50")
	site.Client(from("2001:db8::2")).Login("alice", password).Is(http.StatusTooManyRequests)
	site.Client(from("2001:db8:0:1::1")).Login("alice", password).Is(http.StatusOK)
	site.Event(audit.LoginRateLimited, "")

	must.Do(t, site.Gate.Reload(site.Config))
	site.Advance(50*time.Second - 1)
	c.Login("alice", password).Is(http.StatusTooManyRequests)
	site.Advance(1)
	c.Login("alice", "wrong").Is(http.StatusUnauthorized)
	c.Login("alice", password).Is(http.StatusTooManyRequests)
}

func TestParallelGuessesCannotPassTheLimit(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	fake.OnLogin.Set(func(context.Context) error { time.Sleep(20 * time.Millisecond); return nil })
	right := gatetest.Together(40, func(int) *gatetest.Answer { return site.Client().Login("alice", password) })
	must.Equal(t, "right passwords", fmt.Sprint(right), "map[200:40]")
	// Without a trusted proxy, the header changes nothing.
	wrong := gatetest.Together(60, func(i int) *gatetest.Answer { return site.Client(from(fmt.Sprint("192.0.2.", i))).Login("alice", "no") })
	must.Equal(t, "wrong passwords", fmt.Sprint(wrong), "map[401:10 429:50]")
	must.Equal(t, "passwords tested", fake.Logins.Load(), 50)
	must.Equal(t, "warnings", strings.Count(site.Log.String(), "--trusted-proxies"), 1)
}

func TestGuessingFromManyAddressesIsSlowedButNotTheOwner(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{TrustedProxies: gatetest.Loopback})
	home := site.SignedIn("alice", password, from("198.51.100.1"))
	site.Restart()
	guesses := gatetest.Together(80, func(i int) *gatetest.Answer {
		return site.Client(from(fmt.Sprint("192.0.2.", i))).Login([]string{"alice", " ALICE", "\uff41lice"}[i%3], "no")
	})
	must.Equal(t, "guesses", fmt.Sprint(guesses), "map[401:30 429:50]")
	home.Login("alice", password).Is(http.StatusOK)

	away := site.Client(from("198.51.100.2"))
	away.Login("bob", password).Is(http.StatusOK)
	away.Login("alice", password).Is(http.StatusTooManyRequests)
	site.Advance(time.Minute)
	away.Login("alice", password).Is(http.StatusOK)
}

func TestAnOutageCountsOnlyIfThePasswordWasTested(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{Providers: []dashboardauth.Provider{&gatetest.Provider{ID: "second"}}})
	fake.OnLogin.Fail(dashboardauth.ErrUnavailable)
	c := site.Client()
	for range 15 {
		c.Post(loginRoute, form("no", "")+"&provider=fake").Is(http.StatusServiceUnavailable)
	}
	for range 10 {
		c.Login("alice", "no").Is(http.StatusServiceUnavailable)
	}
	c.Login("alice", password).Is(http.StatusTooManyRequests)
}

func TestLoginBelongsToTheApplicationOnceSignedIn(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	c := site.SignedIn("alice", password)
	c.Get("/login").Seen()
	c.Post("/login", "user=admin").Seen()
	site.Client().Post("/login", "").Is(http.StatusUnauthorized)

	site.App.HandleFunc("/login", http.NotFound)
	must.Equal(t, "body", c.Get("/login?next=/x%3Fa%3D1").RedirectsTo(http.StatusFound, "/x?a=1").Body, "")
	c.Get("/login?next=//evil.example").RedirectsTo(http.StatusFound, "/")
}

func TestEveryLinkAndCookieKeepsTheSubPath(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{PublicURL: "https://dash.example/a/b/", RoutePrefix: "/_gate"})
	for _, arrives := range []string{"/a/b", ""} { // the front proxy may strip the prefix, or not
		c := site.Client()
		c.Get(arrives+"/x?q=1", navigation).RedirectsTo(http.StatusFound, "/a/b/_gate/login?next=%2Fa%2Fb%2Fx%3Fq%3D1")
		c.Get(arrives+"/health").Is(http.StatusUnauthorized, `"login_url":"/a/b/_gate/login"`)
		c.Get(arrives+"/_gate/login").Is(http.StatusOK, `action="/a/b/_gate/auth/password-login"`, `name="next" value="/a/b/"`)
		answer := c.Post(arrives+"/_gate"+loginRoute, form(password, "/a/b/x")).RedirectsTo(http.StatusSeeOther, "/a/b/x")
		must.Contain(t, answer.SetCookies(), "__Secure-dashauth_session=", "Path=/a/b; Max-Age=2592000; HttpOnly; Secure")

		must.Equal(t, "the application's own route", c.Get(arrives+"/api/auth/me").Seen().Target, arrives+"/api/auth/me")
		c.Get(arrives+"/_gate/login?next=/a/b/y").RedirectsTo(http.StatusFound, "/a/b/y")
		c.Get(arrives+"/_gate/auth/logout").Is(http.StatusOK, `action="/a/b/_gate/auth/logout"`, `href="/a/b/"`)
		c.Post(arrives+"/_gate/auth/logout", "csrf_token="+c.Cookie("csrf")).RedirectsTo(http.StatusSeeOther, "/a/b/_gate/login?signed_out=1")
	}
}

func FuzzLoginBody(f *testing.F) {
	f.Add(`{"username":"a","password":"b","next":"//x"}`)
	f.Add("username=a&password=%ff&provider=fake")
	site, _ := start(f, dashboardauth.Config{})
	f.Fuzz(func(t *testing.T, body string) {
		site.Advance(time.Minute)
		answer := gatetest.NewClient(t, site.URL).Post(loginRoute, body)
		if answer.Status >= 500 || answer.Status < 400 && !strings.Contains(body, "sesame") {
			t.Errorf("got %d", answer.Status)
		}
	})
}
