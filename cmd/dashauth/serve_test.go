package main

import (
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestSessionsSurviveACrashAndNewKeysButNotANewPassword(t *testing.T) {
	t.Parallel()
	app := upstream(t, gatetest.Echo)
	g := serve(t, alice, app)
	data := "DASHAUTH_DATA_DIR=" + g.DataDir
	c, gone := g.signedIn(), g.signedIn()
	gone.Clone().Post("/auth/logout", "", gone.CSRF()).Is(http.StatusOK)
	g.Signal(syscall.SIGKILL)
	g.Wait()

	g.run("", "store", "rotate-keys")
	g = serve(t, alice, app, data)
	c.At(g.URL).Get("/").Is(http.StatusOK)
	gone.At(g.URL).Get("/").Is(http.StatusUnauthorized)
	must.Equal(t, "exit code", g.Stop(), 0)

	g = serve(t, "DASHAUTH_USERS=alice:changed", app, data)
	c.At(g.URL).Get("/").Is(http.StatusUnauthorized)
	g.event(audit.Revoke)
	for _, name := range []string{"keys", "dashauth.db", "audit.jsonl"} {
		path := filepath.Join(g.DataDir, name)
		must.Equal(t, name, must.Get(os.Stat(path))(t).Mode().Perm(), 0o600)
		must.Lack(t, gatetest.ReadFile(t, path), "s3cret", c.Cookie("session"))
	}
}

func TestUserCommandsBiteOnARunningServer(t *testing.T) {
	t.Parallel()
	g := serve(t, upstream(t, func(w http.ResponseWriter, r *http.Request) {
		if _ = http.NewResponseController(w).Flush(); r.URL.Path == "/events" {
			<-r.Context().Done()
		}
	}))
	g.run("s3cret\n", "user", "add", "alice", "--force")
	c := g.signedIn()
	events := c.Open(c.Request(http.MethodGet, "/events", nil))
	defer events.Body.Close()

	g.run("", "user", "disable", "alice")
	_, err := io.ReadAll(events.Body)
	must.Fail(t, err)
	c.Get("/").Is(http.StatusUnauthorized)
	must.Contain(t, g.event(audit.UserDisabled).Actor, "cli")
}

func TestAHashFromPasswdSignsIn(t *testing.T) {
	t.Parallel()
	long := strings.Repeat("long ", 20)
	entry := (&gate{t: t}).run("\ufeff"+long+"\r\n", "passwd", "--compose", "alice")
	must.Lack(t, entry, "$")
	g := serve(t, "DASHAUTH_USERS="+entry, "--audit-log", "-")
	c := g.client()
	c.Login("alice", long[:72]).Is(http.StatusUnauthorized)
	c.Login("alice", long).Is(http.StatusOK)
	c.Get("/login").RedirectsTo(http.StatusFound, "/")
	c.Get("/").RedirectsTo(http.StatusFound, "/auth/account")
	c.Get("/x", gatetest.Navigation).Is(http.StatusNotFound, "--upstream", "Sign out")
	g.Stop()
	must.Equal(t, "logins on standard output", len(gatetest.Events(t, g.Stdout.String(), audit.LoginSuccess)), 1)
}

func TestShutdownLetsRunningRequestsFinish(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	g := serve(t, alice, upstream(t, func(w http.ResponseWriter, _ *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-release
		_, _ = io.WriteString(w, "finished")
	}))
	c := g.signedIn()
	slow := c.Open(c.Request(http.MethodGet, "/", nil))
	defer slow.Body.Close()
	g.Signal(syscall.SIGTERM)
	g.AwaitLog("shutting down", 1)
	close(release)
	must.Equal(t, "body", string(must.Get(io.ReadAll(slow.Body))(t)), "finished")
	must.Equal(t, "exit code", g.Wait(), 0)
}

func TestOwnTLSGivesPrefixedCookies(t *testing.T) {
	t.Parallel()
	cert := gatetest.NewCertificate(t)
	g := serve(t, alice, "--tls-cert", cert.CertFile, "--tls-key", cert.KeyFile)
	c := gatetest.NewClient(t, strings.Replace(g.URL, "http:", "https:", 1))
	c.Transport = cert.Client
	must.Contain(t, c.Login("alice", "s3cret").SetCookies(), "__Host-dashauth_session=", "__Host-dashauth_csrf=", "Secure")

	mismatched := gatetest.Run(t, nil, "dashauth", "serve", "--tls-cert", cert.CertFile, "--tls-key", gatetest.NewCertificate(t).KeyFile)
	must.Equal(t, "exit code", mismatched.Wait(), 1)
	must.Contain(t, mismatched.Stderr.String(), "--tls-key", "does not match")
}

func TestOversizedHeadersAreRefused(t *testing.T) {
	t.Parallel()
	serve(t, alice).client().Get("/health", "X-Big: "+strings.Repeat("x", 80<<10)).Is(http.StatusRequestHeaderFieldsTooLarge)
}
