package main

import (
	"net/http"
	"testing"

	"github.com/coder/websocket"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

const meshRule = `
[[rule]]
path = "/ws/mesh/{topic}"
`

func TestANodeIsRegisteredServedAndRevoked(t *testing.T) {
	app := upstream(t, gatetest.Echo)
	config := "--config=" + gatetest.WriteFile(t, "dashauth.toml", meshRule+`
[issuer]
name = "fleet"
lifetime = "1h"

[[role]]
name = "scribe"
topics = ["facts.*"]
`)
	g := serve(t, alice, app, config)
	secret := g.run("", "token", "create", "--node", "scribe-1", "--role", "scribe", config)
	must.Contain(t, g.run("", "token", "list"), "scribe-1", "ROLE")
	fetch := func() string {
		return g.client().Post("/api/auth/token", "client_secret="+secret).Is(http.StatusOK, `"expires_in":3600`).Find(`"access_token":"(.*?)"`)
	}
	get := func(at *gate, token string) *gatetest.Answer {
		return at.client().Get("/ws/mesh/facts.new", "Authorization: Bearer "+token)
	}
	first := fetch()
	id := g.event(audit.TokenIssued).TokenID
	g.run("", "token", "rotate-key")
	second := fetch()
	must.Equal(t, "Remote-User", get(g, first).Seen().Header.Get("Remote-User"), "scribe-1")

	edge := serve(t, alice, app, "--config="+gatetest.WriteFile(t, "edge.toml", meshRule+`
[[jwt]]
issuer = "fleet"
audience = "dashauth"
jwks_url = "`+g.URL+`/auth/jwks.json"
`))
	get(edge, second).Seen()
	conn, _, err := websocket.Dial(t.Context(), edge.URL+"/ws/mesh/plans?token="+second, nil) //nolint:bodyclose // Dial does.
	must.Do(t, err)
	_, _, err = conn.Read(t.Context())
	must.Equal(t, "close status", websocket.CloseStatus(err), websocket.StatusPolicyViolation)

	g.run("", "token", "revoke", "--jti", id)
	must.Eventually(t, "the token's end", func() bool { return get(g, first).Status == http.StatusUnauthorized })
	get(g, second).Seen()
	g.run("", "token", "revoke", "--node", "scribe-1")
	must.Eventually(t, "the node's end", func() bool { return get(g, second).Status == http.StatusUnauthorized })
}
