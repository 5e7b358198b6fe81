//go:build unix

// Package pgtest runs a PostgreSQL cluster on loopback. Only tests import it.
package pgtest

import (
	"context"
	"crypto/rand"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

// A Cluster lasts as long as its test.
type Cluster struct {
	t                 testing.TB
	bin, dir, address string
	owner             *syscall.Credential // PostgreSQL does not run as root
	server            *exec.Cmd
}

// Start makes a cluster and starts it.
func Start(t testing.TB) *Cluster {
	t.Helper()
	initdb := "initdb"
	if found, _ := filepath.Glob("/usr/lib/postgresql/*/bin/initdb"); len(found) > 0 { // Debian keeps it off PATH
		initdb = found[len(found)-1]
	}
	c := &Cluster{t: t, bin: filepath.Dir(must.Program(t, initdb, "postgresql")), address: gatetest.FreeAddress(t)}
	c.dir = must.Get(os.MkdirTemp("", "pgtest"))(t) // the test's own is closed to other users
	t.Cleanup(func() {
		c.Stop()
		must.Do(t, os.RemoveAll(c.dir))
	})
	if os.Geteuid() == 0 {
		nobody := must.Get(user.Lookup("nobody"))(t)
		uid, gid := must.Get(strconv.ParseUint(nobody.Uid, 10, 31))(t), must.Get(strconv.ParseUint(nobody.Gid, 10, 31))(t)
		c.owner = &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)} //nolint:gosec // 31 bits.
		must.Do(t, os.Chown(c.dir, int(c.owner.Uid), int(c.owner.Gid)))
	}
	if out, err := c.command("initdb", "-D", c.dir, "-U", "dashauth", "-A", "trust", "-E", "UTF8", "--no-sync", "--no-locale").CombinedOutput(); err != nil {
		t.Fatalf("initdb: %v\n%s", err, out)
	}
	c.Resume()
	return c
}

func (c *Cluster) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(filepath.Join(c.bin, program), args...) //nolint:gosec,noctx // Found above, and stopped by Cleanup.
	cmd.Dir, cmd.Env, cmd.SysProcAttr = c.dir, []string{"LC_ALL=C"}, &syscall.SysProcAttr{Credential: c.owner}
	return cmd
}

func (c *Cluster) url(database string) string {
	return "postgres://dashauth@" + c.address + "/" + database + "?sslmode=disable"
}

// Resume starts the server after Stop.
func (c *Cluster) Resume() {
	c.t.Helper()
	host, port, _ := strings.Cut(c.address, ":")
	c.server = c.command("postgres", "-D", c.dir, "-h", host, "-p", port, "-k", "", "-F", "-c", "shared_buffers=16MB")
	must.Do(c.t, c.server.Start())
	must.Eventually(c.t, "PostgreSQL's start", func() bool { return Exec(c.url("postgres"), "SELECT 1") == nil })
}

// Stop ends the server without a checkpoint, as a crash would.
func (c *Cluster) Stop() {
	if c.server != nil && c.server.Process != nil {
		must.Do(c.t, c.server.Process.Signal(syscall.SIGQUIT))
		_ = c.server.Wait() // whatever its exit code
	}
	c.server = nil
}

// NewDatabase returns the URL of an empty database.
func (c *Cluster) NewDatabase() string {
	name := "d" + strings.ToLower(rand.Text())
	must.Do(c.t, Exec(c.url("postgres"), "CREATE DATABASE "+name))
	return c.url(name)
}

// Exec runs a statement.
func Exec(url, statement string) error {
	ctx := context.Background()
	conn, err := pgx.Connect(ctx, url)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	_, err = conn.Exec(ctx, statement)
	return err
}
