package dashboardauth_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/keys"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestTheApplicationSeesOurWordOnIdentityAndNotTheCallers(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{Public: []string{"/open"}})
	fake.Identity = dashboardauth.Identity{DisplayName: "Zoë\nX: y", Email: "unverified@example.com", Groups: []string{"a,admin", " admin"}}
	c := site.SignedIn("alice", password,
		"Remote-User: forged", "remote_user: forged", "REMOTE.EMAIL: forged", "Remote-Groups: forged", "X-Forwarded-User: forged",
		"X_WebAuth_User: forged", "X-Auth-Request-Email: forged", "Connection: Remote-Groups, keep-alive",
		"Authorization: Bearer theirs", `Cookie: theirs={"a": 1}`)
	for _, path := range []string{"/", "/open"} {
		answer := c.Get(path)
		must.Lack(t, answer.Body, "forged", "dashauth_")
		must.Equal(t, "Authorization", answer.Seen().Header.Get("Authorization"), "Bearer theirs")
		must.Equal(t, "Cookie", answer.Seen().Header.Get("Cookie"), `theirs={"a": 1}`)
		must.Equal(t, "Connection", answer.Seen().Header.Get("Connection"), "keep-alive")
	}
	identity := func(h http.Header) string {
		return fmt.Sprint(h["Remote-User"], h["Remote-Email"], h["Remote-Name"], h["Remote-Groups"])
	}
	must.Equal(t, "signed in", identity(c.Get("/").Seen().Header), "[alice] [] [Zoë%0AX: y] [a%2Cadmin,%20admin]")
	must.Equal(t, "public", identity(c.Get("/open").Seen().Header), "[] [] [] []")
}

func TestNothingIsSmuggledPastTheGate(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{Public: []string{"/*"}})
	c := site.Client()
	must.Equal(t, "Upgrade", c.Get("/", "Connection: Upgrade", "Upgrade: websocket, H2C").Seen().Header.Get("Upgrade"), "")

	site.App.HandleFunc("/trailer", func(w http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		w.Header().Set("X-User", r.Trailer.Get("Remote-User"))
	})
	r := c.Request(http.MethodPost, "/trailer", io.MultiReader(strings.NewReader("chunked")))
	r.Trailer = http.Header{"Remote-User": {"root"}}
	resp := c.Open(r)
	defer resp.Body.Close()
	must.Equal(t, "trailer", resp.Header.Get("X-User"), "")
}

func TestManyGroupsKeepCookiesAndHeadersSmall(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	for i := range 300 {
		fake.Identity.Groups = append(fake.Identity.Groups, fmt.Sprintf("department-of-long-names-%03d", i))
	}
	c := site.SignedIn("alice", password)
	seen := c.Get("/").Seen()
	must.Equal(t, "groups of the principal", len(seen.Principal.Groups), 300)
	if header := seen.Header.Get("Remote-Groups"); len(c.Cookie("session")) > 200 || len(header) > 2048 || !strings.HasSuffix(header, "-069") {
		t.Errorf("a cookie of %d bytes, and the groups %s", len(c.Cookie("session")), header)
	}
}

func TestAPublicPathOpensOnlyItself(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{Public: []string{"/status", "/static/*"}})
	c := site.Client()
	for _, target := range []string{"/status", "/status?x=/../admin", "/static/App.js", "/static/a%20b/c"} {
		c.Get(target).Seen()
	}
	for _, target := range []string{
		"/status/", "/statusx", "/STATUS", "/static", "/admin?/status", "/static/../admin", "/static/%2e%2e/admin",
		"/static/..%2Fadmin", "/static/..;/admin", `/static/..\admin`, "/static/|/%2e%2e%2f..%2fadmin", "/admin/../status", "//static/x",
	} {
		c.Get(target).Is(http.StatusUnauthorized)
	}
}

func TestOtherSitesCannotActWithAVisitorsSession(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{PublicURL: "http://dash.example", TrustedOrigins: []string{"https://friend.example"}})
	c := site.SignedIn("alice", password)
	for header, want := range map[string]int{
		"Accept: */*":                 http.StatusOK,
		"Origin: " + site.URL:         http.StatusOK,
		"Origin: http://dash.example": http.StatusOK,
		"Sec-Fetch-Site: same-origin": http.StatusOK,
		"Sec-Fetch-Site: cross-site|Origin: https://friend.example": http.StatusOK,
		"Origin: http://evil.example":                               http.StatusForbidden,
		"Origin: http://127.0.0.1:1":                                http.StatusForbidden,
		"Origin: null":                                              http.StatusForbidden,
		"Sec-Fetch-Site: same-site":                                 http.StatusForbidden,
	} {
		lines := strings.Split(header, "|")
		c.Get("/", lines...).Is(http.StatusOK)
		c.Post("/", "", lines...).Is(want)
		c.Get("/", append(lines, "Connection: Upgrade", "Upgrade: websocket")...).Is(want)
		site.Client().Login("alice", password, lines...).Is(want)
	}
	site.Event(audit.UnauthorizedAccess, "cross_site_request")
}

func TestTokenModeDemandsTheHeaderOfTheApplicationToo(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{CSRF: dashboardauth.CSRFToken})
	c := site.SignedIn("alice", password)
	c.Get("/").Is(http.StatusOK)
	c.Post("/", "").Is(http.StatusForbidden, "invalid_csrf_token")
	c.Post("/", "", "Cookie: dashauth_csrf=planted", "X-CSRF-Token: planted").Is(http.StatusForbidden)
	must.Equal(t, "body", c.Post("/", "a=1", c.CSRF()).Seen().Body, "a=1")
}

func TestPreflightPassesOnlyWhereAllowed(t *testing.T) {
	preflight := []string{"Origin: https://other.example", "Access-Control-Request-Method: PUT"}
	site, _ := start(t, dashboardauth.Config{})
	c := site.Client()
	c.Do(http.MethodOptions, "/", "", preflight...).Is(http.StatusUnauthorized)

	site.Config.CORSPreflight = true
	site.Restart()
	c.Do(http.MethodOptions, "/", "", preflight...).Seen()
	c.Do(http.MethodOptions, "/", "").Is(http.StatusUnauthorized)
	c.Do(http.MethodOptions, "/", "a body", preflight...).Is(http.StatusUnauthorized)
	c.Do(http.MethodOptions, "/", "", append(preflight, "X-HTTP-Method-Override: DELETE")...).Is(http.StatusUnauthorized)
	c.Get("/", append(preflight, "X-Forwarded-Method: OPTIONS")...).Is(http.StatusUnauthorized)
}

func TestObserveAuditsWhatItWouldRefuse(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{Mode: dashboardauth.ModeObserve})
	must.Lack(t, site.Client().Get("/x?key=hush", "Remote-User: forged").Is(http.StatusOK).Body, "forged")
	must.Equal(t, "path", site.Event(audit.UnauthorizedAccess, "observed_unauthenticated").Path, "/x")
	must.Lack(t, site.AuditLog.String(), "hush")
	must.Equal(t, "user", site.SignedIn("alice", password).Get("/").Seen().Principal.Username, "alice")

	site.Config.Mode = dashboardauth.ModeOff
	site.Restart()
	must.Lack(t, site.Client().Get("/", "Remote-User: forged").Is(http.StatusOK).Body, "forged")
}

// streams serves an event stream that reports why it ended, and an upgrade whose
// handler returns at once and leaves the connection open.
func streams(site *gatetest.Site) <-chan error {
	causes := make(chan error, 10)
	site.App.HandleFunc("/events", func(w http.ResponseWriter, r *http.Request) {
		ctx, cancel := context.WithCancel(r.Context())
		defer cancel()
		_ = http.NewResponseController(w).Flush()
		<-ctx.Done()
		causes <- context.Cause(ctx)
	})
	site.App.HandleFunc("/socket", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n")
		go func() { _, _ = io.Copy(conn, conn); conn.Close() }()
	})
	return causes
}

func openSocket(t *testing.T, c *gatetest.Client, header ...string) (echoes func() bool) {
	t.Helper()
	resp := c.Open(c.Request(http.MethodGet, "/socket", nil, append(header, "Connection: Upgrade", "Upgrade: echo")...))
	t.Cleanup(func() { resp.Body.Close() })
	conn, ok := resp.Body.(io.ReadWriter)
	if !ok {
		t.Fatalf("the upgrade got %d", resp.StatusCode)
	}
	return func() bool {
		fmt.Fprintln(conn, "ping")
		line, _ := bufio.NewReader(conn).ReadString('\n')
		return line == "ping\n"
	}
}

func TestOpenStreamsEndWithTheirSession(t *testing.T) {
	for name, end := range map[string]func(*gatetest.Site, *gatetest.Provider, *gatetest.Client){
		"logout at a replica": func(site *gatetest.Site, _ *gatetest.Provider, c *gatetest.Client) {
			c.At(site.Replica().URL).Post("/auth/logout", "", c.CSRF()).Is(http.StatusOK)
		},
		"expiry": func(site *gatetest.Site, _ *gatetest.Provider, _ *gatetest.Client) { site.Advance(8 * 24 * time.Hour) },
		"removal at the provider": func(site *gatetest.Site, fake *gatetest.Provider, _ *gatetest.Client) {
			fake.OnRefresh.Fail(dashboardauth.ErrRefreshExpired)
			site.Advance(accessTTL)
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			site, fake := start(t, dashboardauth.Config{})
			causes := streams(site)
			c := site.SignedIn("alice", password)
			events := c.Open(c.Request(http.MethodGet, "/events", nil))
			defer events.Body.Close()
			echoes := openSocket(t, c)

			// Neither a refresh nor a reload ends them.
			must.Do(t, site.Gate.Reload(site.Config))
			site.Advance(accessTTL)
			site.Event(audit.RefreshSuccess, "")
			must.Equal(t, "open after a refresh", echoes() && len(causes) == 0, true)

			end(site, fake, c)
			must.Eventually(t, "the streams to end", func() bool { return len(causes) > 0 && !echoes() })
			must.Equal(t, "cause", <-causes, dashboardauth.ErrAccessEnded)
		})
	}
}

// Time is synctest's here, so the second is exact and costs nothing.
func TestAnotherProcessEndsAStreamWithinASecond(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := store.NewMemory()
		directory := accounts.NewDirectory(s)
		id := must.Get(directory.Create(t.Context(), accounts.Account{Username: "alice"}))(t).ID
		gate := must.Get(dashboardauth.New(dashboardauth.Config{
			Store: s, Keys: keys.Generate(), Basic: true,
			Providers: []dashboardauth.Provider{&gatetest.Provider{ID: "fake", Identity: dashboardauth.Identity{AccountID: id}}},
		}))(t)
		defer gate.Close()
		var open atomic.Int32
		handler := gate.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			open.Add(1)
			<-r.Context().Done()
			open.Add(-1)
		}))
		login := httptest.NewRecorder()
		handler.ServeHTTP(login, httptest.NewRequestWithContext(t.Context(), http.MethodPost, loginRoute, strings.NewReader(form(password, ""))))
		for _, line := range []string{"Cookie: " + login.Header().Get("Set-Cookie"), basicAuth("alice", password)} {
			r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil)
			name, value, _ := strings.Cut(line, ": ")
			r.Header.Set(name, value)
			go handler.ServeHTTP(httptest.NewRecorder(), r)
		}
		time.Sleep(time.Hour + time.Millisecond)
		must.Equal(t, "streams after an hour", open.Load(), 2)

		must.Do(t, directory.Remove(t.Context(), id))
		time.Sleep(time.Second)
		must.Equal(t, "streams a second later", open.Load(), 0)
	})
}

type stuckSink chan struct{}

func (s stuckSink) Write(audit.Event) error {
	<-s
	return errors.New("no space left on device")
}

func TestAStuckAuditLogChangesNoAnswer(t *testing.T) {
	sink := make(stuckSink)
	site, _ := start(t, dashboardauth.Config{Audit: sink})
	site.Client().Login("alice", "wrong").Is(http.StatusUnauthorized)
	site.SignedIn("alice", password).Get("/").Is(http.StatusOK)
	close(sink)
	site.Gate.Close()
	must.Contain(t, site.Log.String(), "dropped=2", "no space left")
}

func TestEveryFaultOfAConfigIsNamed(t *testing.T) {
	_, err := dashboardauth.New(dashboardauth.Config{
		Store: store.NewMemory(), PublicURL: "dash.example", RoutePrefix: "gate", Instance: "A B", Public: []string{"x"},
		Mode: "on", CSRF: "none", TrustedOrigins: []string{"friend.example"}, AccessTTL: -1,
	})
	must.Fail(t, err, "Keys:", "PublicURL:", "RoutePrefix:", "Instance:", "Public:", "Mode:", "CSRF:", "TrustedOrigins:", "AccessTTL:")

	site, _ := start(t, dashboardauth.Config{})
	c := site.SignedIn("alice", password)
	must.Fail(t, site.Gate.Reload(dashboardauth.Config{Public: []string{"/*"}, Plugins: []dashboardauth.Plugin{nil}}), "nil")
	c.Get("/").Is(http.StatusOK)
	site.Client().Get("/").Is(http.StatusUnauthorized)
}
