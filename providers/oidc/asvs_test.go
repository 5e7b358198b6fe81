package oidc_test

import (
	"encoding/json"
	"fmt"
	"html"
	"net/http"
	"regexp"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dashauth/dashauth/dashboardauth"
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

// ASVS 10.5.5.
func TestALogoutTokenOfAnotherTypeEndsNothing(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	c := w.signedIn()
	post := func(kind jose.ContentType) *gatetest.Answer {
		signer := must.Get(jose.NewSigner(jose.SigningKey{Algorithm: jose.RS256, Key: oidctest.Keys()[0]}, new(jose.SignerOptions).WithType(kind)))(t)
		signed := must.Get(signer.Sign(must.Get(json.Marshal(claims{
			"iss": w.idp.URL, "aud": oidctest.ClientID, "sub": "1", "jti": kind, "iat": w.Now().Unix(), "exp": w.Now().Unix() + 60,
			"events": claims{"http://schemas.openid.net/event/backchannel-logout": claims{}},
		}))(t)))(t)
		return w.Client().Post("/auth/backchannel-logout/oidc", "logout_token="+must.Get(signed.CompactSerialize())(t))
	}
	post("secevent+jwt").Is(http.StatusBadRequest, "another kind of token")
	c.Get("/").Is(http.StatusOK)
	post("logout+jwt").Is(http.StatusOK)
	c.Get("/").Is(http.StatusUnauthorized)
}

// ASVS 6.8.4 and 7.5.1.
func TestASilentLoginIsNotARecentOne(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	w.Config.Plugins = []dashboardauth.Plugin{sensitive{}}
	w.Restart()
	w.idp.Is(claims{"auth_time": w.Now().Add(-time.Hour).Unix()})
	c := w.signedIn()
	w.idp.Change(func(s *state) { must.Equal(t, "max_age of an ordinary login", s.Asked.Has("max_age"), false) })
	change := func() *gatetest.Answer { return c.Post("/auth/account", "action=change", c.CSRF()) }
	change().Is(http.StatusForbidden, "recent_sign_in_required")
	c.Post("/auth/refresh", "", c.CSRF()).Is(http.StatusOK)
	change().Is(http.StatusForbidden)

	button := regexp.MustCompile(`/auth/login\?[^"]+`).FindString(c.Get("/login?again=1").Body)
	callback := w.idp.Authorize(c.Get(html.UnescapeString(button)).Is(http.StatusFound).Header.Get("Location"))
	w.idp.Change(func(s *state) { must.Equal(t, "max_age", s.Asked.Get("max_age"), "60") })
	w.idp.Is(claims{"auth_time": w.Now().Unix()})
	c.Get(callback).Is(http.StatusFound)
	change().Is(http.StatusSeeOther)
}

type sensitive struct{}

func (sensitive) Name() string { return "sensitive" }

func (sensitive) Install(h *dashboardauth.Host) error {
	h.AddPanel(dashboardauth.Panel{Path: "/auth/account", Actions: map[string]dashboardauth.Action{
		"change": {Do: func(http.ResponseWriter, *http.Request) error { return nil }},
	}})
	return nil
}
