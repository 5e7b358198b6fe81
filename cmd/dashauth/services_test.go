package main

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

const drainPath = "/api/gateway/drain"

func newSecret() string { return rand.Text() + rand.Text() }

func bearer(token string) string { return "Authorization: Bearer " + token }

func (g *gate) reload() {
	g.t.Helper()
	const done = "msg=\"reloaded"
	before := strings.Count(g.Stderr.String(), done)
	g.Signal(syscall.SIGHUP)
	g.AwaitLog(done, before+1)
}

func rewrite(t *testing.T, path, content string) {
	t.Helper()
	must.Do(t, os.WriteFile(path, []byte(content), 0o600))
}

func TestADeployScriptDrainsWithSlowRequestsInFlight(t *testing.T) {
	t.Parallel()
	release := make(chan struct{})
	secret := newSecret()
	g := serve(t, alice, "DASHAUTH_DRAIN_SECRET="+secret, upstream(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/slow" {
			<-release
		}
		_, _ = io.WriteString(w, "finished")
	}))
	c, control := g.signedIn(), g.client(bearer(secret))
	command := func(secret string, args ...string) *gatetest.Process {
		return gatetest.Run(t, []string{"DASHAUTH_DRAIN_SECRET=" + secret, "DASHAUTH_URL=" + g.URL}, "dashauth", append([]string{"drain"}, args...)...)
	}
	waiting := func() *gatetest.Process {
		p := command(secret, "begin", "--wait")
		p.Await("progress", func() bool { return strings.Contains(p.Stdout.String(), "draining: 3 in flight") })
		return p
	}
	slow := make(chan map[int]int, 1)
	go func() {
		slow <- gatetest.Together(3, func(int) *gatetest.Answer { return c.Get("/slow").Is(http.StatusOK, "finished") })
	}()
	must.Eventually(t, "three in flight", func() bool { return strings.Contains(control.Get(drainPath).Body, `"in_flight":3`) })

	c.Post(drainPath, `{"action":"drain"}`, c.CSRF()).Is(http.StatusUnauthorized)
	must.Equal(t, "a wrong secret", command(newSecret(), "begin").Wait(), 3)
	must.Equal(t, "a time-out", command(secret, "begin", "--wait", "--timeout=1ms").Wait(), 4)
	interrupted := waiting()
	must.Equal(t, "cancel", command(secret, "cancel").Wait(), 0)
	must.Equal(t, "cancelled meanwhile", interrupted.Wait(), 5)

	deploy := waiting()
	c.Get("/").Is(http.StatusServiceUnavailable)
	c.Get("/ready").Is(http.StatusServiceUnavailable)
	close(release)
	must.Equal(t, "drained", deploy.Wait(), 0)
	must.Contain(t, deploy.Stdout.String(), "drained: 0 in flight")
	must.Equal(t, "slow requests", fmt.Sprint(<-slow), "map[200:3]")
	control.Post(drainPath, `{"action":"cancel"}`).Is(http.StatusOK)
	c.Get("/").Is(http.StatusOK)

	g.Stop()
	must.Equal(t, "no gate", command(secret, "status").Wait(), 1)
}

func TestATokenRotatesBySIGHUPWithNoCallFailing(t *testing.T) {
	t.Parallel()
	old, next := newSecret(), newSecret()
	primary, secondary := gatetest.WriteFile(t, "primary", old+"\r\n"), gatetest.WriteFile(t, "secondary", "")
	g := serve(t, "AUTH_TOKEN_FILE="+primary, "DASHAUTH_SECONDARY_TOKENS_FILE="+secondary, "--token-route=/jobs", upstream(t, gatetest.Echo))
	must.Lack(t, g.Stderr.String(), "/auth/setup")

	var inUse atomic.Pointer[string]
	var calls atomic.Int32
	var changeOver sync.RWMutex // so that no call with the old secret is under way afterwards
	var callers sync.WaitGroup
	inUse.Store(&old)
	for range 4 {
		callers.Go(func() {
			for c, token := g.client(), inUse.Load(); token != nil; calls.Add(1) {
				changeOver.RLock()
				if token = inUse.Load(); token != nil {
					c.Post("/jobs", "x", bearer(*token)).Is(http.StatusOK)
				}
				changeOver.RUnlock()
			}
		})
	}
	step := func(change func()) {
		change()
		before := calls.Load()
		must.Eventually(t, "more calls", func() bool { return calls.Load() > before+50 })
	}
	step(func() { rewrite(t, primary, next); rewrite(t, secondary, old); g.reload() })
	step(func() { changeOver.Lock(); inUse.Store(&next); changeOver.Unlock() })
	step(func() { rewrite(t, secondary, ""); g.reload() })
	step(func() { rewrite(t, primary, "weak"); g.Signal(syscall.SIGHUP); g.AwaitLog("too short", 1) })
	inUse.Store(nil)
	callers.Wait()

	g.client().Get("/jobs", bearer(old)).Is(http.StatusUnauthorized)
	g.client().Get(drainPath, bearer(next)).Is(http.StatusForbidden)
	must.Contain(t, g.Stderr.String(), "a secondary secret is still in use")
	g.event(audit.ConfigReloaded)
	must.Lack(t, g.Stderr.String()+g.auditLog(), old, next)
}

func TestSIGHUPReloadsUsersRulesAppsAndCertificates(t *testing.T) {
	t.Parallel()
	named := func(name string) string {
		return strings.TrimPrefix(upstream(t, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, name) }), "--upstream=")
	}
	first, second := gatetest.NewCertificate(t), gatetest.NewCertificate(t)
	users := gatetest.WriteFile(t, "htpasswd", "alice:{PLAIN}s3cret\nbob:{PLAIN}s3cret")
	apps := fmt.Sprintf("[[app]]\nhost = 'one.test'\nupstream = %q\n[[app]]\nhost = ['Two.test']\nupstream = %q\n", named("one"), named("two"))
	file := gatetest.WriteFile(t, "c.toml", apps)
	g := serve(t, "--config", file, "--htpasswd", users, "--tls-cert", first.CertFile, "--tls-key", first.KeyFile)
	c := gatetest.NewClient(t, strings.Replace(g.URL, "http:", "https:", 1))
	c.Transport = first.Client
	bob := c.Clone()
	c.Login("alice", "s3cret").Is(http.StatusOK)
	bob.Login("bob", "s3cret").Is(http.StatusOK)
	c.Get("/", "Host: one.test:8443").Is(http.StatusOK, "one")
	c.Get("/", "Host: TWO.test").Is(http.StatusOK, "two")
	c.Get("/", "Host: two.test:x").Is(http.StatusOK, "two")
	c.Get("/x", "Host: three.test").Is(http.StatusNotFound)

	// With one bad part, none of the change is taken.
	rewrite(t, users, "alice:{PLAIN}s3cret")
	for i, bad := range []string{apps + "[[rule]]\npth = '/'", "data_dir = 1"} {
		rewrite(t, file, bad)
		g.Signal(syscall.SIGHUP)
		g.AwaitLog("the old configuration stays", i+1)
		bob.Get("/", "Host: two.test").Is(http.StatusOK)
	}
	must.Contain(t, g.Stderr.String(), "did you mean rule.path?")

	rewrite(t, file, apps+"[[rule]]\nhost = 'two.test'\nroles = 'admin'")
	rewrite(t, first.CertFile, gatetest.ReadFile(t, second.CertFile))
	rewrite(t, first.KeyFile, gatetest.ReadFile(t, second.KeyFile))
	g.reload()
	bob.Get("/", "Host: one.test").Is(http.StatusUnauthorized)
	c.Transport = second.Client
	c.Get("/", "Host: one.test").Is(http.StatusOK)
	c.Get("/", "Host: two.test").Is(http.StatusForbidden)
}

func TestManagedTokensWorkOnARunningServer(t *testing.T) {
	t.Parallel()
	mine := newSecret()
	g := serve(t, alice, "--basic", "--token-env=MY_SECRET", "MY_SECRET="+mine, "AUTH_TOKEN=ignored", "--token-route=/jobs", upstream(t, gatetest.Echo))
	c := g.client()
	c.Get(drainPath).Is(http.StatusUnauthorized)
	c.Get("/jobs", bearer(mine)).Is(http.StatusOK)
	c.Get("/", "Authorization: Basic YWxpY2U6czNjcmV0").Is(http.StatusOK)

	token := g.run("", "token", "create", "deploy", "--scope", "drain")
	c.Get(drainPath, "X-Dashauth-Token: "+token).Is(http.StatusOK)
	find(t, `deploy +drain +\S+ +never +20`, g.run("", "token", "list"))
	g.run("", "token", "revoke", token)
	must.Eventually(t, "the revocation", func() bool { return c.Get(drainPath, bearer(token)).Status == http.StatusUnauthorized })
}
