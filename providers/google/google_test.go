package google_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/providertest"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/oidctest"
	"github.com/dashauth/dashauth/providers/google"
)

func TestGoogle(t *testing.T) {
	var fake *oidctest.Server
	site := gatetest.StartWith(t, func(s *gatetest.Site) dashboardauth.Config {
		fake = oidctest.Start(t, s.Now)
		return dashboardauth.Config{Providers: []dashboardauth.Provider{must.Get(google.New(google.Config{
			ClientID: oidctest.ClientID, ClientSecret: oidctest.ClientSecret, Transport: fake,
			Allow: []string{"@example.com"}, RedirectURL: s.URL + "/oauth/google/done",
		}))(t)}}
	})
	location := site.Client().Get("/auth/login?provider=google").Header.Get("Location")
	must.Contain(t, location, "https://accounts.google.com/o/oauth2/v2/auth?", "%2Foauth%2Fgoogle%2Fdone", "access_type=offline", "scope=openid+email+profile&")
	must.Lack(t, location, "prompt")

	fake.Is(oidctest.Claims{"iss": "https://accounts.google.com"})
	fake.Login(site.Client(), "google").Is(http.StatusForbidden) // an address in the domain, but no "hd"
	for _, issuer := range []string{"https://accounts.google.com", "accounts.google.com"} {
		fake.Is(oidctest.Claims{"iss": issuer, "hd": "example.com"})
		fake.Login(site.Client(), "google").Is(http.StatusFound)
	}

	// Google's word on an address that it does not manage may be years old.
	for email, linked := range map[string]bool{"bob@gmail.com": true, "left@example.com": false} {
		local := must.Get(accounts.NewDirectory(site.Config.Store).Create(t.Context(), accounts.Account{Username: email[:3], Email: email}))(t)
		fake.Is(oidctest.Claims{"sub": email, "email": email, "hd": nil})
		c := site.Client()
		fake.Login(c, "google")
		must.Equal(t, email+" is linked", strings.Contains(c.Get("/").Body, local.ID), linked)
	}
}

func TestTheKit(t *testing.T) {
	fake := oidctest.Start(t, time.Now)
	fake.Is(oidctest.Claims{"iss": "https://accounts.google.com"})
	providertest.Run(t, must.Get(google.New(google.Config{ClientID: oidctest.ClientID, ClientSecret: oidctest.ClientSecret, Transport: fake}))(t), fake.Samples())
}
