package mfa_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/oidctest"
	"github.com/dashauth/dashauth/internal/peopletest"
	"github.com/dashauth/dashauth/providers/apitoken"
	"github.com/dashauth/dashauth/providers/oidc"
	"github.com/dashauth/dashauth/providers/password"
)

var takesTokens = []dashboardauth.Rule{{Paths: []string{"/api"}, Credentials: []dashboardauth.Credential{"session", "token"}}}

func personalToken(c *gatetest.Client) string {
	return "Authorization: Bearer " + c.Act("/auth/account", "create-token", "name=x&days=7").Find(`dashauth_[a-z0-9]{12}_\w+`)
}

func TestASessionFromBeforeTheFactorCannotActForItsOwner(t *testing.T) {
	w := start(t, dashboardauth.Config{})
	older := w.As("root")
	w.enrol(w.As("root"))
	older.Act("/auth/admin/user?user="+w.Root.ID, "reset-mfa", "").Is(http.StatusForbidden)
	older.Act("/auth/account", "create-token", "name=x&days=7").Is(http.StatusForbidden)
}

func TestResettingFactorsSignsTheLostDeviceOut(t *testing.T) {
	w := start(t, dashboardauth.Config{})
	lost := w.As("bob")
	w.enrol(lost)
	w.As("root").Act("/auth/admin/user?user="+w.Bob.ID, "reset-mfa", "").Is(http.StatusSeeOther)
	lost.Get("/").Is(http.StatusUnauthorized)
}

func TestAPersonalTokenEndsWithItsOwnersPassword(t *testing.T) {
	w := start(t, dashboardauth.Config{Rules: takesTokens})
	lisa, bob := personalToken(w.As("lisa")), personalToken(w.As("bob"))
	w.Client(bob).Get("/api").Seen()
	namesReused := gatetest.Start(t, dashboardauth.Config{
		Store: w.Config.Store, Keys: w.Config.Keys, Rules: takesTokens,
		Providers: []dashboardauth.Provider{must.Get(password.New(password.Config{Users: "lisa:another-person,bob:someone-else"}))(t), new(apitoken.Provider)},
	})
	namesReused.Client(lisa).Get("/api").Is(http.StatusUnauthorized)
	namesReused.Client(bob).Get("/api").Is(http.StatusUnauthorized)

	link := must.Get(w.Accounts.NewPasswordLink(t.Context(), w.Bob, w.Now().Add(time.Hour)))(t)
	w.Client().Post("/reset", "token="+link+"&password="+peopletest.NewPassword).Is(http.StatusSeeOther)
	w.Client(bob).Get("/api").Is(http.StatusUnauthorized)
}

func TestAPersonalTokenEndsWithItsOwnersPlaceOnTheAllowList(t *testing.T) {
	idp := oidctest.Start(t, time.Now)
	allowing := func(who string) dashboardauth.Config {
		return dashboardauth.Config{Rules: takesTokens, PublicURL: "http://dash.example", Providers: []dashboardauth.Provider{
			must.Get(oidc.New(oidc.Config{Issuer: idp.URL, ClientID: oidctest.ClientID, ClientSecret: oidctest.ClientSecret, Allow: []string{who}}))(t),
		}}
	}
	w := start(t, allowing("*"))
	c := w.Client()
	idp.Login(c, "oidc")
	token := personalToken(c)
	w.Client(token).Get("/api").Seen()
	later := allowing("nobody@else.example")
	later.Store, later.Keys, later.Providers = w.Config.Store, w.Config.Keys, append(later.Providers, new(apitoken.Provider))
	gatetest.Start(t, later).Client(token).Get("/api").Is(http.StatusUnauthorized)
}

func TestAnInvitationEndsWhenItsGuestComesThroughAProvider(t *testing.T) {
	w := start(t, dashboardauth.Config{})
	link := w.As("root").Act("/auth/admin", "invite", "username=eve&email=eve%40example.com").Find(`token=(\w+)`)
	_, _, err := w.Accounts.Admit(t.Context(), accounts.Applicant{Link: accounts.Link{Provider: "oidc", Subject: "1"}, Email: "eve@example.com", TrustEmail: true}, false)
	must.Do(t, err)
	w.Client().Post("/reset", "token="+link+"&password="+peopletest.NewPassword).Is(http.StatusNotFound)
}
