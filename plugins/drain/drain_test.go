package drain_test

import (
	"crypto/rand"
	"fmt"
	"io"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/plugins/drain"
	"github.com/dashauth/dashauth/providers/bearer"
)

const begin, cancel = `{"action":"drain"}`, `{"action":"cancel"}`

// start returns a client with the drain secret. The application is public.
func start(t *testing.T, plugin *drain.Plugin) (*gatetest.Site, *gatetest.Client) {
	secret := rand.Text() + rand.Text()
	provider := must.Get(bearer.New(bearer.Config{Principal: "drain-control", Scopes: []string{drain.Scope}, Confined: true, Token: secret}))(t)
	site := gatetest.Start(t, dashboardauth.Config{
		Providers: []dashboardauth.Provider{provider}, Plugins: []dashboardauth.Plugin{plugin},
		Public: []string{"/*"}, TokenRoutes: []dashboardauth.TokenRoute{{Path: "/jobs"}},
	})
	return site, site.Client("Authorization: Bearer " + secret)
}

func TestActionsAreIdempotentAndBadOnesChangeNothing(t *testing.T) {
	calls := new(gatetest.Buffer)
	site, control := start(t, drain.New(drain.Config{OnBegin: func() { fmt.Fprint(calls, "B") }, OnCancel: func() { fmt.Fprint(calls, "C") }}))
	site.Client().Post(drain.Path, begin).Is(http.StatusUnauthorized)
	control.Get("/jobs").Is(http.StatusForbidden)
	for _, step := range []struct{ action, state string }{{cancel, "false"}, {begin, "true"}, {begin, "true"}, {cancel, "false"}, {cancel, "false"}} {
		control.Do(http.MethodPost, drain.Path, step.action, "Content-Type: text/plain").Is(http.StatusOK, `"draining":`+step.state, `"in_flight":0`)
		for _, bad := range []string{"", "{", "{}", `{"action":"stop"}`, `{"action":1}`, begin + cancel, "action=drain"} {
			control.Post(drain.Path, bad).Is(http.StatusBadRequest, "bad_request")
		}
		control.Get(drain.Path).Is(http.StatusOK, `"draining":`+step.state)
	}
	must.Equal(t, "callbacks", calls.String(), "BC")
	must.Equal(t, "actor", site.Event("drain_started", "").Actor, "drain-control")
}

func TestRunningRequestsFinishAndStreamsAreCountedApart(t *testing.T) {
	plugin := drain.New(drain.Config{})
	site, control := start(t, plugin)
	release := make(chan struct{})
	site.App.HandleFunc("/slow", func(w http.ResponseWriter, _ *http.Request) {
		_ = http.NewResponseController(w).Flush()
		<-release
		fmt.Fprint(w, "done")
	})
	site.App.HandleFunc("/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		_ = http.NewResponseController(w).Flush()
		<-r.Context().Done()
	})
	site.App.HandleFunc("/socket", func(w http.ResponseWriter, _ *http.Request) {
		conn, _, _ := http.NewResponseController(w).Hijack()
		fmt.Fprint(conn, "HTTP/1.1 101 Switching Protocols\r\nConnection: Upgrade\r\nUpgrade: echo\r\n\r\n")
	})
	site.App.HandleFunc("/panic", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	c := site.Client()
	open := func(path string, header ...string) io.Reader {
		resp := c.Open(c.Request(http.MethodGet, path, nil, header...))
		t.Cleanup(func() { resp.Body.Close() })
		return resp.Body
	}
	_, err := c.Transport.RoundTrip(c.Request(http.MethodPost, "/panic", nil)) //nolint:bodyclose // There is no response.
	must.Fail(t, err)
	slow, events, socket := open("/slow", "Accept: text/event-stream"), open("/events"), open("/socket", "Connection: Upgrade", "Upgrade: echo")

	control.Post(drain.Path, begin).Is(http.StatusOK, `{"draining":true,"in_flight":1,"streams":2,"drained":false}`)
	must.Do(t, site.Gate.Reload(site.Config))
	must.Equal(t, "Retry-After", c.Get("/").Is(http.StatusServiceUnavailable, `"error":"draining"`).Header.Get("Retry-After"), "5")
	c.Get("/ready").Is(http.StatusServiceUnavailable)
	c.Get("/health").Is(http.StatusOK)
	close(release)
	must.Equal(t, "the slow answer", string(must.Get(io.ReadAll(slow))(t)), "done")
	control.Get(drain.Path).Is(http.StatusOK, `"in_flight":0,"streams":2,"drained":true`)

	control.Post(drain.Path, cancel)
	c.Get("/").Is(http.StatusOK)
	c.Get("/ready").Is(http.StatusOK)
	plugin.Configure(drain.Config{StreamDeadline: time.Millisecond})
	plugin.Begin()
	must.Eventually(t, "the streams to be gone", func() bool { return plugin.Status() == drain.Status{Draining: true, Drained: true} })
	must.Get(io.ReadAll(io.MultiReader(events, socket)))(t)
}

func TestTheDelayAndOwnWorkHoldOffDrained(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		plugin := drain.New(drain.Config{Delay: 10 * time.Second})
		plugin.Begin()
		must.Equal(t, "during the delay", plugin.Status(), drain.Status{Draining: true})
		time.Sleep(9 * time.Second)
		plugin.Begin() // does not start the delay again
		done, ok := plugin.Track()
		time.Sleep(time.Second)
		_, later := plugin.Track()
		must.Equal(t, "admitted", [2]bool{ok, later}, [2]bool{true, false})
		must.Equal(t, "with a job", plugin.Status(), drain.Status{Draining: true, InFlight: 1})
		done()
		done()
		must.Equal(t, "after it", plugin.Status(), drain.Status{Draining: true, Drained: true})
	})
}
