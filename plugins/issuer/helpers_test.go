package issuer_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"net/http"
	"strings"
	"sync"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/plugins/issuer"
	"github.com/dashauth/dashauth/providers/apitoken"
	"github.com/dashauth/dashauth/providers/jwt"
)

const endpoint = "/api/auth/token"

var roles = map[string][]string{"ui": {"plans"}, "scribe": {"facts.*", "verdicts"}, "governor": {"*"}, "admin": {"*"}}

// A fleet is a gate with an issuer. Its people have the role ui.
type fleet struct {
	*gatetest.Site
	t *testing.T
}

func start(t *testing.T, cfg issuer.Config, change ...func(*dashboardauth.Config)) fleet {
	t.Helper()
	people := &gatetest.Provider{ID: "people", Identity: dashboardauth.Identity{Roles: []string{"reader", "ui"}}}
	cfg.Roles = roles
	gate := dashboardauth.Config{
		Providers:   []dashboardauth.Provider{people, new(apitoken.Provider)},
		Plugins:     []dashboardauth.Plugin{must.Get(issuer.New(cfg))(t)},
		TokenRoutes: []dashboardauth.TokenRoute{{Path: "/work"}},
		Rules:       []dashboardauth.Rule{{Paths: []string{"/ws/mesh/{topic}"}}},
	}
	for _, change := range change {
		change(&gate)
	}
	return fleet{gatetest.Start(t, gate), t}
}

func (f fleet) register(token apitoken.Token) (id, secret string) {
	f.t.Helper()
	token, secret, err := apitoken.In(f.Config.Store).Create(f.t.Context(), token)
	must.Do(f.t, err)
	return token.ID, secret
}

func (f fleet) exchange(secret string) string {
	f.t.Helper()
	return accessToken(f.Client().Post(endpoint, "", bearer(secret)))
}

// scribe registers a node and returns a signed token of it.
func (f fleet) scribe() string {
	f.t.Helper()
	_, secret := f.register(apitoken.Token{Name: "scribe-1", Role: "scribe"})
	return f.exchange(secret)
}

func (f fleet) work(token string) *gatetest.Answer { return f.Client().Get("/work", bearer(token)) }

func (f fleet) awaitRefusal(path, token string) {
	f.t.Helper()
	must.Eventually(f.t, "the refusal", func() bool { return f.Client().Get(path, bearer(token)).Status == http.StatusUnauthorized })
}

func accessToken(a *gatetest.Answer) string {
	return a.Is(http.StatusOK).Find(`"access_token":"(.*?)"`)
}
func bearer(token string) string { return "Authorization: Bearer " + token }

func basic(name, secret string) string {
	return "Authorization: Basic " + base64.StdEncoding.EncodeToString([]byte(name+":"+secret))
}

func claimsOf(t *testing.T, token string) (c jwt.Claims) {
	t.Helper()
	must.Do(t, json.Unmarshal(must.Get(base64.RawURLEncoding.DecodeString(strings.Split(token, ".")[1]))(t), &c))
	return c
}

var someKey = sync.OnceValues(func() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, 2048) })

func asPEM(kind string, der []byte) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
}

func pkcs1(t testing.TB) string {
	return asPEM("RSA PRIVATE KEY", x509.MarshalPKCS1PrivateKey(must.Get(someKey())(t)))
}
