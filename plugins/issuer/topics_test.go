package issuer_test

import (
	"context"
	"net/http"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/plugins/issuer"
)

// serveEmits makes the application answer a WebSocket with its URL, and then each
// message, a topic, with what CheckEmit says.
func (f fleet) serveEmits() {
	f.App.HandleFunc("/ws/mesh/", func(w http.ResponseWriter, r *http.Request) {
		conn, err := websocket.Accept(w, r, nil)
		ctx, reply := context.WithoutCancel(r.Context()), r.RequestURI+" "+r.URL.RawQuery
		for err == nil && conn.Write(ctx, websocket.MessageText, []byte(reply)) == nil {
			var topic []byte
			_, topic, err = conn.Read(ctx)
			if reply = "ok"; err == nil {
				if refusal := dashboardauth.CheckEmit(r.Context(), string(topic)); refusal != nil {
					reply = refusal.Error()
				}
			}
		}
	})
}

type socket struct {
	*websocket.Conn
	t *testing.T
}

func (f fleet) dial(target string) socket {
	f.t.Helper()
	conn, _, err := websocket.Dial(f.t.Context(), f.URL+target, nil) //nolint:bodyclose // Dial does.
	must.Do(f.t, err)
	f.t.Cleanup(func() { _ = conn.CloseNow() })
	return socket{conn, f.t}
}

func (s socket) next() (string, error) {
	ctx, cancel := context.WithTimeout(s.t.Context(), 30*time.Second)
	defer cancel()
	_, message, err := s.Read(ctx)
	if ctx.Err() != nil {
		s.t.Fatal("the socket neither spoke nor closed")
	}
	return string(message), err
}

func (s socket) emit(topic string) string {
	must.Do(s.t, s.Write(s.t.Context(), websocket.MessageText, []byte(topic)))
	return must.Get(s.next())(s.t)
}

func TestEachEmitIsCheckedAndTheQueryTokenGoesNoFurther(t *testing.T) {
	f := start(t, issuer.Config{})
	f.serveEmits()
	token := f.scribe()
	s := f.dial("/ws/mesh/facts.new?a=1&token=" + token + "&b=%2F")
	must.Equal(t, "what the application saw", must.Get(s.next())(t), "/ws/mesh/facts.new?a=1&b=%2F a=1&b=%2F")
	for topic, want := range map[string]bool{"verdicts": true, "facts.a.b": true, "facts": false, "facts.": false, "facts.*": false, "Verdicts": false, "": false} {
		must.Equal(t, "emit to "+topic, s.emit(topic) == "ok", want)
	}
	must.Equal(t, "audited node", f.Event(audit.UnauthorizedAccess, "topic_forbidden").Node, "scribe-1")
	must.Lack(t, f.AuditLog.String()+f.Log.String(), token[len(token)-20:])
	must.Fail(t, dashboardauth.CheckEmit(t.Context(), "verdicts"), "topic_forbidden")
}

func TestAForbiddenTopicIsClosedWith1008(t *testing.T) {
	f := start(t, issuer.Config{})
	f.serveEmits()
	token := f.scribe()
	_, err := f.dial("/ws/mesh/plans?token=" + token).next()
	must.Equal(t, "close status", websocket.CloseStatus(err), websocket.StatusPolicyViolation)
	e := f.Event(audit.UnauthorizedAccess, "topic_forbidden")
	must.Equal(t, "node and topic", e.Node+" "+e.Topic, "scribe-1 plans")

	for _, path := range []string{"/ws/mesh/", "/ws/mesh/facts.a/../plans", "/ws/mesh/facts.a%2F..%2Fplans", "/ws/mesh/facts.a;x", "/ws/mesh/verdicts/x", "/ws/mesh/%70lans"} {
		f.Client().Get(path, bearer(token)).Is(http.StatusForbidden)
	}
}

func TestAQueryTokenOpensOnlyATopicsWebSocket(t *testing.T) {
	f := start(t, issuer.Config{})
	token, c := f.scribe(), f.Client()
	c.Get("/ws/mesh/verdicts?token=" + token).Is(http.StatusUnauthorized)
	c.Get("/work?token="+token, "Connection: Upgrade", "Upgrade: websocket").Is(http.StatusUnauthorized)
	must.Equal(t, "under the rule", c.Get("/ws/mesh/verdicts?token="+token, bearer(token)).Seen().Target, "/ws/mesh/verdicts")
	must.Equal(t, "the application's own", c.Get("/work?token=theirs", bearer(token)).Seen().Target, "/work?token=theirs")
}

func TestAnOpenSocketClosesWithItsToken(t *testing.T) {
	f := start(t, issuer.Config{})
	f.serveEmits()
	for name, end := range map[string]func(token string){
		"revocation": func(token string) { must.Do(t, issuer.Revoke(t.Context(), f.Config.Store, claimsOf(t, token).ID)) },
		"expiry":     func(string) { f.Advance(25 * time.Hour) },
	} {
		token := f.scribe()
		s := f.dial("/ws/mesh/verdicts?token=" + token)
		must.Get(s.next())(t)
		end(token)
		if _, err := s.next(); err == nil {
			t.Errorf("the socket outlived its token's %s", name)
		}
	}
	f.Event(audit.TokenExpired, "")
}

func TestAFastNodeIsFlaggedAndRefusedOnlyIfSoConfigured(t *testing.T) {
	for _, refuse := range []bool{false, true} {
		f := start(t, issuer.Config{}, func(cfg *dashboardauth.Config) { cfg.RefuseOverRate = refuse })
		f.serveEmits()
		s := f.dial("/ws/mesh/verdicts?token=" + f.scribe())
		must.Get(s.next())(t)
		for range 999 {
			must.Equal(t, "an emit within the rate", s.emit("verdicts"), "ok")
		}
		must.Lack(t, f.AuditLog.String(), "rate_flagged")
		must.Equal(t, "the next was refused", s.emit("verdicts") != "ok", refuse)
		must.Equal(t, "so was another token's request", f.work(f.scribe()).Status == http.StatusTooManyRequests, refuse)
		must.Equal(t, "flagged", f.Event(audit.RateFlagged, "over_1000_a_minute").Node, "scribe-1")
		must.Equal(t, "flags", len(gatetest.Events(t, f.AuditLog.String(), audit.RateFlagged)), 1)
		f.Advance(time.Second)
		must.Equal(t, "a second later", s.emit("verdicts"), "ok")
	}
}

func TestATopicRuleIsChecked(t *testing.T) {
	for want, rule := range map[string]dashboardauth.Rule{
		"last segment":     {Paths: []string{"/ws/{topic}/x"}},
		"a rule each":      {Paths: []string{"/ws/{topic}", "/other"}},
		"only tokens have": {Paths: []string{"/ws/{topic}"}, Credentials: []dashboardauth.Credential{"public"}},
	} {
		_, err := dashboardauth.New(dashboardauth.Config{Rules: []dashboardauth.Rule{rule}})
		must.Fail(t, err, want)
	}
}
