package main

import (
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"log"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/passhash"
)

const (
	site   = "dash.example"
	secret = "a password for the benchmark"
)

var basicCredential = "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte("alice:"+secret))

// A stage is all of the servers, each in its own process.
type stage struct {
	dir                                  string
	handler, proxy, caddy, gate, crowded *server
	running                              []*server

	cookie  string   // of the gate's one session
	cookies []string // of the crowded gate's active ones
}

type server struct {
	address string
	guarded bool
	cmd     *exec.Cmd
}

const caddyfile = `{
	admin off
	auto_https off
}
http://:%s {
	bind 127.0.0.1
	basicauth {
		alice %s
	}
	respond /auth/verify 200
	reverse_proxy %s
}
`

func newStage(ctx context.Context, stored int) (s *stage, err error) {
	s = new(stage)
	for _, program := range []string{"wrk", "caddy"} {
		if _, err := exec.LookPath(program); err != nil {
			return s, fmt.Errorf("install the package %s: %w", program, err)
		}
	}
	if s.dir, err = os.MkdirTemp("", "dashbench"); err != nil {
		return s, err
	}
	log.Print("building dashauth")
	binary := filepath.Join(s.dir, "dashauth")
	build := exec.CommandContext(ctx, "go", "build", "-o", binary, "github.com/dashauth/dashauth/cmd/dashauth") //nolint:gosec // Our own path.
	build.Env, build.Stderr = append(os.Environ(), "CGO_ENABLED=0"), os.Stderr
	self, selfErr := os.Executable()
	hash, hashErr := passhash.New(ctx, secret)
	if err := errors.Join(build.Run(), selfErr, hashErr); err != nil {
		return s, err
	}

	log.Printf("signing in %d times", stored+1)
	one, oneErr := seed(ctx, filepath.Join(s.dir, "one"), "alice:"+hash.Encoded(), 1)
	if s.cookies, err = seed(ctx, filepath.Join(s.dir, "many"), "alice:"+secret, stored); err != nil || oneErr != nil {
		return s, errors.Join(err, oneErr)
	}
	s.cookie = one[0]

	start := func(guarded bool, env string, command func(address string) []string) *server {
		started := &server{guarded: guarded}
		if err == nil {
			err = s.start(ctx, started, env, command)
		}
		return started
	}
	gate := func(data string) func(string) []string {
		return func(address string) []string {
			return []string{binary, "serve", "--listen", address, "--data-dir", data, "--upstream", "http://" + s.handler.address, "--trusted-proxies", "127.0.0.1", "--hosts", site}
		}
	}
	s.handler = start(false, "", func(address string) []string { return []string{self, "bare", address} })
	s.proxy = start(false, "", func(address string) []string { return []string{self, "bare", address, s.handler.address} })
	s.gate = start(true, "DASHAUTH_USERS=alice:"+hash.Encoded(), gate("one"))
	s.crowded = start(true, "DASHAUTH_USERS=alice:"+secret, gate("many"))
	s.caddy = start(true, "", func(address string) []string {
		_, port, _ := net.SplitHostPort(address)
		// Should this fail, Caddy says that the file is missing.
		_ = os.WriteFile(filepath.Join(s.dir, "Caddyfile"), fmt.Appendf(nil, caddyfile, port, hash.Encoded(), s.handler.address), 0o600)
		return []string{"caddy", "run", "--config", "Caddyfile"}
	})
	return s, err
}

func (s *stage) start(ctx context.Context, srv *server, env string, command func(address string) []string) error {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	srv.address = listener.Addr().String()
	output, err := os.CreateTemp(s.dir, "log")
	if err := errors.Join(err, listener.Close()); err != nil {
		return err
	}
	defer output.Close()
	args := command(srv.address)
	srv.cmd = exec.CommandContext(ctx, args[0], args[1:]...) //nolint:gosec // Our own commands.
	srv.cmd.Dir, srv.cmd.Env, srv.cmd.Stderr = s.dir, []string{"HOME=" + s.dir, cmp.Or(env, "LC_ALL=C")}, output
	if err := srv.cmd.Start(); err != nil {
		return err
	}
	s.running = append(s.running, srv)
	for range 300 {
		if conn, err := new(net.Dialer).DialContext(ctx, "tcp", srv.address); err == nil {
			return conn.Close()
		}
		time.Sleep(100 * time.Millisecond)
	}
	said, _ := os.ReadFile(output.Name())
	return fmt.Errorf("%s did not start:\n%s", args[0], said)
}

func (s *stage) close() {
	for _, srv := range s.running {
		_ = srv.cmd.Process.Kill()
		_ = srv.cmd.Wait()
	}
	_ = os.RemoveAll(s.dir)
}

// resident returns the process's resident memory in MiB, and the part of it that is
// not mapped from its program file.
func (s *server) resident() (all, anonymous float64, err error) {
	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", s.cmd.Process.Pid))
	if err == nil {
		_, figures, _ := strings.Cut(string(status), "VmRSS:")
		_, err = fmt.Sscanf(strings.Join(strings.Fields(figures), " "), "%f kB RssAnon: %f", &all, &anonymous)
	}
	return all / 1024, anonymous / 1024, err
}

// awaitQuiet waits until the process has stopped working, so that what it has left
// to do is not charged to the next measurement.
func (s *server) awaitQuiet(ctx context.Context) error {
	for last := ""; ctx.Err() == nil; time.Sleep(100 * time.Millisecond) {
		stat, err := os.ReadFile(fmt.Sprintf("/proc/%d/stat", s.cmd.Process.Pid))
		if err != nil {
			return err
		}
		used := strings.Join(strings.Fields(string(stat))[13:15], " ") // user and system time
		if used == last {
			return nil
		}
		last = used
		time.Sleep(400 * time.Millisecond)
	}
	return ctx.Err()
}
