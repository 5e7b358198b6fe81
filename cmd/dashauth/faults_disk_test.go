package main

import (
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

// serveOnSmallDisk returns a gate, and a switch that makes its every write to a file fail.
func serveOnSmallDisk(t *testing.T, args ...string) (g *gate, setFull func(bool)) {
	t.Helper()
	prlimit := must.Program(t, "prlimit", "util-linux")
	g = launchProgram(t, "sh", append([]string{"-c", `echo "pid=$$" >&2; exec dashauth serve "$@"`, "sh", quickAlice, upstream(t, gatetest.Echo)}, args...)...)
	pid := find(t, `pid=(\d+)`, g.Stderr.String())
	return g, func(full bool) {
		limit := map[bool]string{true: "--fsize=0:", false: "--fsize=unlimited:"}[full]
		must.Do(t, exec.CommandContext(t.Context(), prlimit, "--pid", pid, limit).Run()) //nolint:gosec // The test's own server.
	}
}

func TestAFullDiskPromisesNothingKeepsSessionsAndRecovers(t *testing.T) {
	t.Parallel()
	g, setFull := serveOnSmallDisk(t)
	c, leaving, gone := g.signedIn(), g.signedIn(), g.signedIn()
	gone.Clone().Post("/auth/logout", "", gone.CSRF()).Is(http.StatusOK)
	g.event(audit.Logout)

	setFull(true)
	must.Lack(t, g.client().Login("alice", "s3cret").Is(http.StatusServiceUnavailable, "store_unavailable").SetCookies(), "dashauth_session")
	g.client().Login("alice", "wrong").Is(http.StatusUnauthorized)
	g.client().Get("/").Is(http.StatusUnauthorized)
	gone.Get("/").Is(http.StatusUnauthorized)
	leaving.Post("/auth/logout", "", leaving.CSRF()).Is(http.StatusServiceUnavailable)
	c.Post("/auth/refresh", "", c.CSRF()).Is(http.StatusServiceUnavailable)
	c.Get("/").Seen()
	g.AwaitLog("audit events were dropped", 1)

	setFull(false)
	leaving.Clone().Post("/auth/logout", "", leaving.CSRF()).Is(http.StatusOK)
	late := g.signedIn()
	g.event(audit.Dropped)
	must.Equal(t, "exit code", g.Stop(), 0)
	g.run("", "audit", "verify")
	g = serve(t, quickAlice, "DASHAUTH_DATA_DIR="+g.DataDir)
	c.At(g.URL).Get("/api/auth/me").Is(http.StatusOK)
	late.At(g.URL).Get("/api/auth/me").Is(http.StatusOK)
	leaving.At(g.URL).Get("/api/auth/me").Is(http.StatusUnauthorized)
}

func TestAFullDiskKeepsSessionsThatAreDueToRotate(t *testing.T) {
	t.Parallel()
	g, setFull := serveOnSmallDisk(t, "--access-ttl=1s")
	due, rotating := g.signedIn(), g.signedIn()
	rotating.Post("/auth/refresh", "", rotating.CSRF()).Is(http.StatusOK)
	setFull(true)
	rotating.Get("/").Is(http.StatusOK)
	time.Sleep(time.Second) // the binary's clock cannot be moved
	due.Get("/").Is(http.StatusOK)
	rotating.Get("/").Is(http.StatusOK)

	setFull(false)
	must.Eventually(t, "a new cookie", func() bool { return due.Get("/").Is(http.StatusOK).SetCookies() != "" })
	rotating.Get("/").Is(http.StatusOK)
}

func TestAFullAuditDiskChangesNoAnswerAndIsLogged(t *testing.T) {
	t.Parallel()
	if _, err := os.Stat("/dev/full"); err != nil {
		must.Skip(t, "this system has no /dev/full")
	}
	log := filepath.Join(t.TempDir(), "audit.jsonl")
	must.Do(t, os.Symlink("/dev/full", log))
	g := serve(t, quickAlice, "--audit-log", log)
	g.client().Login("alice", "wrong").Is(http.StatusUnauthorized)
	g.signedIn().Get("/api/auth/me").Is(http.StatusOK)
	g.AwaitLog("no space left on device", 1)
}
