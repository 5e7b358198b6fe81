package main

import (
	"bytes"
	"io"
	"net/http"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

// quickAlice is alice with a hash that costs nothing to check.
const quickAlice = "DASHAUTH_USERS=alice:{SHA}/vNB+F2HQ559kaLUZbmHHvZrXpg="

// statusUnanswered stands for a request whose connection failed.
const statusUnanswered = 599

// A tally counts the requests of one kind: those that the server acknowledged,
// and those that began before a kill and got no answer.
type tally struct{ acknowledged, cut atomic.Int32 }

// A witness is a transport that keeps the tallies of one round.
type witness struct {
	http.Transport
	tallies map[string]*tally // by path
	killed  atomic.Bool
}

func (w *witness) RoundTrip(r *http.Request) (*http.Response, error) {
	early, tally := !w.killed.Load(), w.tallies[r.URL.Path]
	resp, err := w.Transport.RoundTrip(r)
	if err != nil {
		if early {
			tally.cut.Add(1)
		}
		return &http.Response{StatusCode: statusUnanswered, Body: http.NoBody}, nil
	}
	body, _ := io.ReadAll(resp.Body) // the status alone acknowledges
	resp.Body.Close()
	if resp.Body = io.NopCloser(bytes.NewReader(body)); resp.StatusCode == http.StatusOK {
		tally.acknowledged.Add(1)
	}
	return resp, nil
}

// A ledger holds what the servers have promised.
type ledger struct {
	tallies map[string]*tally

	mu                  sync.Mutex
	signedIn, signedOut []*gatetest.Client
}

func (l *ledger) note(list *[]*gatetest.Client, c *gatetest.Client) {
	l.mu.Lock()
	defer l.mu.Unlock()
	*list = append(*list, c)
}

// killAtWork kills g, delay after it has acknowledged each kind of request.
func (l *ledger) killAtWork(g *gate, delay time.Duration) {
	w := &witness{tallies: l.tallies}
	defer w.CloseIdleConnections()
	acknowledged := func(a *gatetest.Answer) bool {
		if a.Status != statusUnanswered || !w.killed.Load() {
			a.Is(http.StatusOK)
		}
		return a.Status == http.StatusOK
	}
	login := func() (*gatetest.Client, bool) {
		c := g.client()
		c.Transport = w
		return c, acknowledged(c.Login("alice", "s3cret"))
	}
	var working, done sync.WaitGroup
	repeat := func(step func() bool) {
		working.Add(1)
		done.Go(func() {
			ok := step()
			working.Done()
			for ok {
				ok = step()
			}
		})
	}
	repeat(func() bool {
		c, ok := login()
		if ok {
			l.note(&l.signedIn, c)
		}
		return ok
	})
	repeat(func() bool {
		c, ok := login()
		if ok {
			l.note(&l.signedIn, c)
		}
		return ok && acknowledged(c.Post("/auth/refresh", "", c.CSRF())) && acknowledged(c.Post("/auth/refresh", "", c.CSRF()))
	})
	repeat(func() bool {
		c, ok := login()
		// The clone loses its cookies and c keeps them. A logout without an answer may go either way.
		if ok = ok && acknowledged(c.Clone().Post("/auth/logout", "", c.CSRF())); ok {
			l.note(&l.signedOut, c)
		}
		return ok
	})
	working.Wait()
	time.Sleep(delay)
	w.killed.Store(true)
	g.Signal(syscall.SIGKILL)
	g.Wait()
	done.Wait()
}

func TestAHundredKillsLoseNoLoginAndUndoNoLogout(t *testing.T) {
	t.Parallel()
	if !inOwnProcess(t) {
		return
	}
	// A refresh that is cut short holds its session for the provider's time-out.
	args := []string{quickAlice, "DASHAUTH_DATA_DIR=" + t.TempDir(), "--provider-timeout=3s"}
	l := &ledger{tallies: map[string]*tally{"/auth/password-login": {}, "/auth/refresh": {}, "/auth/logout": {}}}
	for round := 0; round < 100 && !t.Failed(); round++ {
		l.killAtWork(serve(t, args...), time.Duration(round)*200*time.Microsecond)
	}
	for path, n := range l.tallies {
		t.Logf("%s: %d acknowledged, %d cut short", path, n.acknowledged.Load(), n.cut.Load())
		if n.acknowledged.Load() < 100 || n.cut.Load() < 5 {
			t.Errorf("the kills did not exercise %s", path)
		}
	}
	g := serve(t, args...)
	for status, clients := range map[int][]*gatetest.Client{http.StatusOK: l.signedIn, http.StatusUnauthorized: l.signedOut} {
		for _, c := range clients {
			must.Equal(t, "status after the kills", g.client(c.CookieHeader()).Get("/api/auth/me").Status, status)
		}
	}
}
