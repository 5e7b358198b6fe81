package oidc_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/oidctest"
	"github.com/dashauth/dashauth/providers/oidc"
)

// ASVS 9.1.3.
func TestATokenCannotBringItsOwnKey(t *testing.T) {
	w := start(t, oidc.Config{Audience: "api"})
	other := oidctest.Start(t, w.Now)
	other.Change(func(s *state) { s.Key = 1 })
	payload := must.Get(json.Marshal(claims{"iss": w.idp.URL, "aud": "api", "sub": "svc", "scope": "read", "exp": w.Now().Unix() + 60}))(t)
	for key, want := range []int{http.StatusOK, http.StatusUnauthorized} { // the issuer publishes only the first
		options := (&jose.SignerOptions{EmbedJWK: true}).WithHeader("jku", other.URL+"/certs").WithHeader("x5u", other.URL+"/certs")
		signer := must.Get(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: oidctest.Keys()[key]}, options))(t)
		token := must.Get(must.Get(signer.Sign(payload))(t).CompactSerialize())(t)
		w.Client().Get("/jobs", "Authorization: Bearer "+token).Is(want)
	}
	must.Equal(t, "fetches of the keys that the token names", other.Calls("certs"), 0)
}

// ASVS 10.1.1.
func TestUpstreamTokensReachNeitherBrowserNorApplication(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	c := w.Client()
	answers := []*gatetest.Answer{
		w.idp.Login(c, "oidc").Is(http.StatusFound), c.Get("/api/auth/me").Is(http.StatusOK),
		c.Post("/auth/refresh", "", c.CSRF()).Is(http.StatusOK), c.Get("/").Is(http.StatusOK), // which echoes what the application got
	}
	for _, answer := range answers {
		must.Lack(t, fmt.Sprint(answer.Header, answer.Body), "upstream-", "eyJhbGci") // the start of an ID token
	}
}
