package client_test

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/client"
	"github.com/dashauth/dashauth/internal/must"
)

// An issuer hands out jwt1, jwt2 and so on. Other paths echo the token and the body.
type issuer struct {
	seconds        int
	delay          time.Duration
	asked, revoked atomic.Int32
	down           atomic.Bool
}

func (i *issuer) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.URL.Path != "/api/auth/token" {
		token := strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer ")
		if token <= fmt.Sprint("jwt", i.revoked.Load()) {
			w.Header().Set("WWW-Authenticate", `Bearer realm="x", error="invalid_token"`)
			reply(w, http.StatusUnauthorized, "refused")
			return
		}
		var body []byte
		if r.Body != nil {
			body, _ = io.ReadAll(r.Body)
		}
		reply(w, http.StatusOK, token+string(body))
		return
	}
	n := i.asked.Add(1)
	time.Sleep(i.delay)
	r.Body = http.MaxBytesReader(w, r.Body, 1<<10)
	switch name, password, _ := r.BasicAuth(); {
	case i.down.Load():
		reply(w, http.StatusServiceUnavailable, "")
	case name != "node" || password != url.QueryEscape(secret) || r.PostFormValue("grant_type") != "client_credentials" || r.PostFormValue("scope") != "read drain":
		reply(w, http.StatusUnauthorized, `{"error":"invalid_client"}`)
	default:
		reply(w, http.StatusOK, fmt.Sprintf(`{"access_token":"jwt%d","token_type":"bearer","expires_in":%d}`, n, i.seconds))
	}
}

var node = client.JWT("node", secret, "read", "drain")

func TestAJWTIsRenewedBeforeItExpiresHoweverShortItsLife(t *testing.T) {
	for _, seconds := range []int{1, 5, 900} {
		synctest.Test(t, func(t *testing.T) {
			gate, life := &issuer{seconds: seconds}, time.Duration(seconds)*time.Second
			c := connect(t, home, node, network(gate.ServeHTTP))
			for range 9 {
				must.Equal(t, "the first", call(t, c, home, nil), "jwt1")
				time.Sleep(life / 10)
			}
			must.Equal(t, "renewed", call(t, c, home, nil), "jwt2")
			must.Equal(t, "fetches", gate.asked.Load(), 2)
			time.Sleep(life)
			must.Equal(t, "after a pause", call(t, c, home, nil), "jwt3")
		})
	}
}

func TestAJWTOutlastsAnOutageUntilItExpires(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		gate := &issuer{seconds: 100}
		c := connect(t, home, node, network(gate.ServeHTTP))
		call(t, c, home, nil)
		gate.down.Store(true)
		time.Sleep(80 * time.Second)
		for range 5 {
			must.Equal(t, "in the outage", call(t, c, home, nil), "jwt1")
			synctest.Wait()
		}
		must.Equal(t, "fetches", gate.asked.Load(), 2)
		time.Sleep(20 * time.Second)
		must.Contain(t, call(t, c, home, nil), "/api/auth/token answered 503")
	})
}

func TestCallersShareOneFetchThatNoneCanCancel(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		c := connect(t, home, node, network((&issuer{seconds: 60, delay: time.Second}).ServeHTTP))
		ctx, cancel := context.WithTimeout(t.Context(), time.Millisecond)
		defer cancel()
		_, err := c.DrainStatus(ctx)
		must.Fail(t, err, "deadline exceeded")
		var callers sync.WaitGroup
		for range 20 {
			callers.Go(func() { must.Equal(t, "token", call(t, c, home, nil), "jwt1") })
		}
		callers.Wait()
	})
}

func TestARefusedJWTIsReplaced(t *testing.T) {
	gate := &issuer{seconds: 900}
	server := httptest.NewServer(gate)
	defer server.Close()
	c := connect(t, server.URL, node, nil)
	must.Equal(t, "at first", call(t, c, server.URL, nil), "jwt1")
	gate.revoked.Store(1)
	must.Equal(t, "sent again", call(t, c, server.URL, strings.NewReader(" body")), "jwt2 body")
	gate.revoked.Store(2)
	must.Equal(t, "a body that cannot be repeated", call(t, c, server.URL, io.MultiReader(strings.NewReader("x"))), "refused")
	must.Equal(t, "the next", call(t, c, server.URL, nil), "jwt3")
	gate.revoked.Store(9)
	must.Equal(t, "refused twice", call(t, c, server.URL, nil), "refused")
	must.Equal(t, "fetches", gate.asked.Load(), 4)
}

func TestTheTokenRequestFollowsNoRedirect(t *testing.T) {
	other := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the request reached another origin") }))
	defer other.Close()
	gate := httptest.NewServer(http.RedirectHandler(other.URL, http.StatusTemporaryRedirect))
	defer gate.Close()
	must.Contain(t, call(t, connect(t, gate.URL, node, nil), gate.URL, nil), "307", "follows no redirect")
}
