package main

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestAHangingProviderAdmitsNobodyAndHoldsUpOnlyItsOwnUsers(t *testing.T) {
	t.Parallel()
	var hang atomic.Bool
	var hung, abandoned atomic.Int32
	provider := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if _, _ = io.Copy(io.Discard, r.Body); hang.Load() {
			hung.Add(1)
			<-r.Context().Done()
			abandoned.Add(1)
		}
		fmt.Fprint(w, `{"result":"ok","identity":{"subject":"bob","state":"s"}}`)
	}))
	t.Cleanup(provider.Close)
	table := fmt.Sprintf("[[remote]]\nname = 'slow'\nurl = %q\nsecret_file = %q\ncapabilities = ['password']",
		provider.URL, gatetest.WriteFile(t, "secret", "0123456789abcdef0123456789abcdef"))
	g := serve(t, quickAlice, upstream(t, gatetest.Echo), "--provider-timeout=3s", "--config="+gatetest.WriteFile(t, "dashauth.toml", table))
	bob := g.client()
	bob.Login("bob", "any").Is(http.StatusOK)

	hang.Store(true)
	var waiting sync.WaitGroup
	for range 5 {
		waiting.Go(func() {
			must.Lack(t, g.client().Login("bob", "any").Is(http.StatusServiceUnavailable, "provider_unavailable").SetCookies(), "dashauth_session")
		})
	}
	waiting.Go(func() { bob.Post("/auth/refresh", "", bob.CSRF()).Is(http.StatusServiceUnavailable) })
	must.Eventually(t, "the calls to hang", func() bool { return hung.Load() >= 6 })
	g.signedIn().Get("/").Seen()
	waiting.Wait()
	must.Eventually(t, "the gate to hang up", func() bool { return abandoned.Load() >= 6 })

	hang.Store(false)
	bob.Get("/").Seen()
	g.client().Login("bob", "any").Is(http.StatusOK)
}

// dial opens a connection whose deadline only keeps a broken test from hanging.
func (g *gate) dial() net.Conn {
	conn := must.Get(new(net.Dialer).DialContext(g.t.Context(), "tcp", strings.TrimPrefix(g.URL, "http://")))(g.t)
	g.t.Cleanup(func() { conn.Close() })
	must.Do(g.t, conn.SetDeadline(time.Now().Add(time.Minute)))
	return conn
}

// keepSending writes start, and then more until the connection fails.
func keepSending(conn net.Conn, start, more string, pause time.Duration) {
	for _, err := io.WriteString(conn, start); err == nil; _, err = io.WriteString(conn, more) {
		time.Sleep(pause)
	}
}

const loginHead = "POST /auth/password-login HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\n"

func TestSlowClientsAreCutOffAndHoldNobodyUp(t *testing.T) {
	t.Parallel()
	g := serve(t, quickAlice, upstream(t, gatetest.Echo))
	var open sync.WaitGroup
	for name, c := range map[string]struct{ start, more string }{
		"silence":           {"", ""},
		"headers":           {"GET / HTTP/1.1\r\nHost: localhost\r\nX-Slow: ", "x"},
		"a login's body":    {loginHead + "Content-Length: 9000\r\n\r\n", " "},
		"a stranger's body": {"POST /app HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9000\r\n\r\n", " "},
	} {
		for range 50 {
			conn := g.dial()
			go keepSending(conn, c.start, c.more, time.Second)
			open.Go(func() {
				if _, err := io.Copy(io.Discard, conn); errors.Is(err, os.ErrDeadlineExceeded) {
					t.Errorf("%s: the connection was never closed", name)
				}
			})
		}
	}
	g.signedIn().Get("/").Seen()
	open.Wait()
	g.signedIn().Get("/").Seen()
}

func TestEndlessBodiesAndHeadersAreRefusedButNotTheApplicationsUploads(t *testing.T) {
	t.Parallel()
	g := serve(t, quickAlice, upstream(t, func(w http.ResponseWriter, r *http.Request) {
		n, _ := io.Copy(io.Discard, r.Body)
		fmt.Fprint(w, n)
	}))
	kilobyte := strings.Repeat("x", 1<<10)
	for name, c := range map[string]struct {
		start, more string
		status      int
	}{
		"target":        {"GET /", kilobyte, http.StatusRequestHeaderFieldsTooLarge},
		"one header":    {loginHead + "Cookie: ", kilobyte, http.StatusRequestHeaderFieldsTooLarge},
		"many headers":  {loginHead, "X-More: " + kilobyte + "\r\n", http.StatusRequestHeaderFieldsTooLarge},
		"declared body": {loginHead + "Content-Length: 1000000000000\r\n\r\n", kilobyte, http.StatusRequestEntityTooLarge},
		"chunked body":  {loginHead + "Transfer-Encoding: chunked\r\n\r\n", "400\r\n" + kilobyte + "\r\n", http.StatusRequestEntityTooLarge},
	} {
		conn := g.dial()
		go keepSending(conn, c.start, c.more, 0)
		resp, err := http.ReadResponse(bufio.NewReader(conn), nil)
		must.Do(t, err)
		must.Equal(t, name, resp.StatusCode, c.status)
		conn.Close()
		resp.Body.Close()
	}
	g.signedIn().Post("/upload", strings.Repeat(kilobyte, 8<<10)).Is(http.StatusOK, fmt.Sprint(8<<20))
}
