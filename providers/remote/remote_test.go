package remote_test

import (
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/providers/remote"
)

const (
	secret = "0123456789abcdef0123456789abcdef"
	yes    = `{"result":"ok","identity":{"subject":"ann"}}`
	all    = dashboardauth.SupportsOAuth | dashboardauth.SupportsPassword | dashboardauth.SupportsToken
)

func standIn(t *testing.T, plugin http.HandlerFunc) remote.Config {
	server := httptest.NewServer(plugin)
	t.Cleanup(server.Close)
	return remote.Config{Name: "plugin", URL: server.URL, Secret: secret, Capabilities: all}
}

func says(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = io.WriteString(w, body)
	}
}

func as[T any](t *testing.T, cfg remote.Config) T {
	t.Helper()
	return must.Get(remote.New(cfg))(t).(T)
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

func ExampleNew() {
	provider, err := remote.New(remote.Config{
		Name: "staff", URL: "unix:///run/staff.sock", Secret: secret, Capabilities: dashboardauth.SupportsPassword,
	})
	fmt.Println(provider.Name(), err)
	// Output: staff <nil>
}

func TestEverySetOfCapabilitiesRegisters(t *testing.T) {
	cfg := standIn(t, func(http.ResponseWriter, *http.Request) { t.Error("the plugin was called") })
	for cfg.Capabilities = 1; cfg.Capabilities <= all; cfg.Capabilities++ {
		must.Do(t, new(dashboardauth.Registry).Register(must.Get(remote.New(cfg))(t)))
	}
}

func TestFaultySettingsAreNamed(t *testing.T) {
	for want, change := range map[string]func(*remote.Config){
		"must use https":   func(c *remote.Config) { c.URL = "http://auth.example.com" },
		"no user":          func(c *remote.Config) { c.URL = "http://auth.example.com?key=" + secret },
		"three slashes":    func(c *remote.Config) { c.URL = "unix://run/plugin.sock" },
		"32 or more":       func(c *remote.Config) { c.Secret = secret[:31] },
		"the name":         func(c *remote.Config) { c.Name = "" },
		"the capabilities": func(c *remote.Config) { c.Capabilities = 0 },
		"allow list":       func(c *remote.Config) { c.Allow = []string{"*"} },
		"token prefix":     func(c *remote.Config) { c.TokenPrefix = "x_" },
	} {
		cfg := remote.Config{Name: "plugin", URL: "https://auth.example.com", Secret: secret, Capabilities: dashboardauth.SupportsPassword}
		change(&cfg)
		_, err := remote.New(cfg)
		must.Fail(t, err, want)
		must.Lack(t, fmt.Sprint(err), secret[:31])
	}
}

func TestAnythingButAnExplicitAnswerIsAnOutage(t *testing.T) {
	elsewhere := standIn(t, says(200, yes)).URL
	for name, plugin := range map[string]http.HandlerFunc{
		"401":          says(401, `{"result":"refused"}`),
		"404":          says(404, yes),
		"garbage":      says(200, "hunter2"),
		"no result":    says(200, `{"identity":{"subject":"ann"}}`),
		"odd result":   says(200, `{"result":"hunter2"}`),
		"unsupported":  says(200, `{"result":"unsupported"}`),
		"no subject":   says(200, `{"result":"ok"}`),
		"surrogate":    says(200, `{"result":"ok","identity":{"subject":"\ud800"}}`),
		"milliseconds": says(200, `{"result":"ok","identity":{"subject":"ann","expires":1800000000000}}`),
		"oversized":    says(200, yes+strings.Repeat(" ", 1<<20)),
		"redirect":     http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect).ServeHTTP,
		"not HTTP": func(w http.ResponseWriter, _ *http.Request) {
			if conn, _, err := http.NewResponseController(w).Hijack(); err == nil {
				_, _ = io.WriteString(conn, "hunter2\r\n\r\n")
				conn.Close()
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			_, err := as[dashboardauth.PasswordProvider](t, standIn(t, plugin)).CompletePasswordLogin(t.Context(), "ann", "hunter2")
			is(t, err, dashboardauth.ErrUnavailable)
			must.Lack(t, err.Error(), "hunter2", secret)
		})
	}
}

func TestASilentPluginTimesOut(t *testing.T) {
	cfg := standIn(t, func(http.ResponseWriter, *http.Request) { <-t.Context().Done() })
	cfg.Timeout = 20 * time.Millisecond
	_, err := remote.Describe(t.Context(), cfg)
	must.Fail(t, err, "in time")
}

func TestAStalledHandshakeIsHungUpOn(t *testing.T) {
	listener := must.Get(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	defer listener.Close()
	_, err := remote.Describe(t.Context(), remote.Config{URL: "https://" + listener.Addr().String(), Secret: secret, Timeout: 500 * time.Millisecond})
	must.Fail(t, err, "in time")
	conn := must.Get(listener.Accept())(t)
	defer conn.Close()
	must.Do(t, conn.SetDeadline(time.Now().Add(20*time.Second)))
	must.Get(io.Copy(io.Discard, conn))(t)
}

func TestHTTPSNeedsATrustedCertificate(t *testing.T) {
	server := httptest.NewTLSServer(says(200, `{"result":"ok","version":1,"name":"x","capabilities":["token","later"]}`))
	defer server.Close()
	cfg := remote.Config{URL: server.URL, Secret: secret, Roots: x509.NewCertPool()}
	_, err := remote.Describe(t.Context(), cfg)
	must.Fail(t, err, "certificate")
	cfg.Roots.AddCert(server.Certificate())
	must.Equal(t, "capabilities", must.Get(remote.Describe(t.Context(), cfg))(t).Capabilities, dashboardauth.SupportsToken)
}

func TestDescribeRefusesAPluginThatDoesNotFit(t *testing.T) {
	for want, fields := range map[string]string{
		"version 2":      `"version":2,"name":"x","capabilities":["token"]`,
		"name":           `"version":1,"name":"X Y","capabilities":["token"]`,
		"must include":   `"version":1,"name":"x"`,
		"does not offer": `"version":1,"name":"x","capabilities":["token"]`,
	} {
		_, err := remote.Describe(t.Context(), standIn(t, says(200, `{"result":"ok",`+fields+"}")))
		must.Fail(t, err, want)
	}
}

func TestUnsendableInputIsRefusedWithoutACall(t *testing.T) {
	cfg := standIn(t, func(http.ResponseWriter, *http.Request) { t.Error("the plugin was called") })
	for _, bad := range []string{"", "a\xff", strings.Repeat("a", 16<<10+1)} {
		_, err := as[dashboardauth.PasswordProvider](t, cfg).CompletePasswordLogin(t.Context(), "ann", bad)
		is(t, err, dashboardauth.ErrInvalidCredentials)
		_, err = as[dashboardauth.PasswordProvider](t, cfg).CompletePasswordLogin(t.Context(), bad, "hunter2")
		is(t, err, dashboardauth.ErrInvalidCredentials)
		_, err = as[dashboardauth.TokenProvider](t, cfg).VerifyToken(t.Context(), bad)
		is(t, err, dashboardauth.ErrInvalidCredentials)
		_, err = as[dashboardauth.OAuthProvider](t, cfg).CompleteLogin(t.Context(), dashboardauth.Flow{}, bad)
		is(t, err, dashboardauth.ErrInvalidCode)
	}
}

func TestTheBrowserIsSentOnlyToASafeURL(t *testing.T) {
	for _, url := range []string{"", "javascript:alert(1)", "http://id.example.com"} {
		cfg := standIn(t, says(200, `{"result":"ok","url":"`+url+`"}`))
		_, err := as[dashboardauth.OAuthProvider](t, cfg).StartLogin(t.Context(), dashboardauth.Flow{})
		is(t, err, dashboardauth.ErrUnavailable)
	}
}

func TestRefreshAndRevokeAreOptional(t *testing.T) {
	var calls atomic.Int32
	missing := standIn(t, func(w http.ResponseWriter, r *http.Request) { calls.Add(1); http.NotFound(w, r) })
	s := dashboardauth.Session{Identity: dashboardauth.Identity{Subject: "ann"}}
	refresh := func(cfg remote.Config) (dashboardauth.Identity, error) {
		return as[dashboardauth.SessionRefresher](t, cfg).RefreshSession(t.Context(), s)
	}
	must.Equal(t, "subject", must.Get(refresh(missing))(t).Subject, "ann")
	must.Do(t, as[dashboardauth.SessionRevoker](t, missing).RevokeSession(t.Context(), s))
	must.Equal(t, "calls without a state", calls.Load(), 0)

	s.Identity.State = []byte("kept")
	for _, body := range []string{yes, `{"result":"unsupported"}`} {
		must.Equal(t, "state", string(must.Get(refresh(standIn(t, says(200, body))))(t).State), "kept")
	}
	_, err := refresh(missing)
	is(t, err, dashboardauth.ErrUnavailable)
	_, err = refresh(standIn(t, says(200, `{"result":"refused"}`)))
	is(t, err, dashboardauth.ErrRefreshExpired)
}
