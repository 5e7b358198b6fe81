package main

import (
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

// refusal returns what a server that must not start writes to standard error.
func refusal(t *testing.T, dataDir string, env ...string) string {
	t.Helper()
	p := gatetest.Run(t, append(env, quickAlice, "DASHAUTH_LISTEN=127.0.0.1:0", "DASHAUTH_DATA_DIR="+dataDir), "dashauth", "serve")
	p.AwaitLog("\n", 1)
	if strings.Contains(p.Stderr.String(), "msg=listening") {
		t.Fatal("the server started")
	}
	must.Equal(t, "exit code", p.Wait(), 1)
	return p.Stderr.String()
}

func TestDamagedFilesAreNamedAndNeverOverwritten(t *testing.T) {
	t.Parallel()
	const page = 4096
	stopped := serve(t, quickAlice)
	for range 60 {
		stopped.signedIn()
	}
	stopped.Stop()
	copyOf := func(t *testing.T, g *gate) string {
		dir := t.TempDir()
		must.Do(t, os.CopyFS(dir, os.DirFS(g.DataDir)))
		return dir
	}
	crashed := serve(t, quickAlice, "DASHAUTH_DATA_DIR="+copyOf(t, stopped))
	crashed.signedIn()
	crashed.Signal(syscall.SIGKILL)
	crashed.Wait()

	garble := func(s string, at, n int) string { return s[:at] + strings.Repeat("?", n) + s[at+n:] }
	empty := func(string) string { return "" }
	for name, c := range map[string]struct {
		from   *gate
		file   string
		damage func(string) string
	}{
		"database header":  {stopped, "dashauth.db", func(s string) string { return garble(s, 0, 100) }},
		"database middle":  {stopped, "dashauth.db", func(s string) string { return garble(s, len(s)/2/page*page, page) }},
		"database halved":  {stopped, "dashauth.db", func(s string) string { return s[:len(s)/2] }},
		"database emptied": {stopped, "dashauth.db", empty},
		"beside a WAL":     {crashed, "dashauth.db", func(s string) string { return garble(s, page, len(s)-page) }},
		"keys garbled":     {stopped, "keys", func(s string) string { return garble(s, len(s)-20, 4) }},
		"keys cut short":   {stopped, "keys", func(s string) string { return s[:len(s)-20] }},
		"keys emptied":     {stopped, "keys", empty},
	} {
		t.Run(name, func(t *testing.T) {
			dir := copyOf(t, c.from)
			path := filepath.Join(dir, c.file)
			damaged := c.damage(gatetest.ReadFile(t, path))
			must.Do(t, os.WriteFile(path, []byte(damaged), 0o600))
			must.Contain(t, refusal(t, dir), path, "restore it from a backup")
			must.Equal(t, "the file is as it was", gatetest.ReadFile(t, path) == damaged, true)
		})
	}
}
