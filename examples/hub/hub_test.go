package main

import (
	"context"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/rogpeppe/go-internal/testscript"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"hub": main}) }

func TestNodesTalkOnTheirOwnTopics(t *testing.T) {
	address := gatetest.FreeAddress(t)
	hub := gatetest.Run(t, nil, "hub", "-listen", address)
	hub.AwaitPort(address)
	hub.AwaitLog("then connect", 1)
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	join := func(node string) *websocket.Conn {
		secret := regexp.MustCompile(node + `:(\S+)`).FindStringSubmatch(hub.Stderr.String())[1]
		token := gatetest.NewClient(t, "http://"+address).Post("/api/auth/token", "client_secret="+secret).Is(http.StatusOK).Find(`"access_token":"(.*?)"`)
		conn, _, err := websocket.Dial(ctx, "ws://"+address+"/ws/mesh/plans?token="+token, nil) //nolint:bodyclose // Dial does.
		must.Do(t, err)
		t.Cleanup(func() { _ = conn.CloseNow() })
		return conn
	}
	ui, reasoner := join("ui-1"), join("reasoner-1")
	go func() { // until the other has joined
		for reasoner.Write(ctx, websocket.MessageText, []byte("a plan")) == nil {
			time.Sleep(20 * time.Millisecond)
		}
	}()
	_, message, err := ui.Read(ctx)
	must.Do(t, err)
	must.Equal(t, "message", string(message), "a plan")
	_, _, err = join("hermes-1").Read(ctx)
	must.Equal(t, "hermes", websocket.CloseStatus(err), websocket.StatusPolicyViolation)
}
