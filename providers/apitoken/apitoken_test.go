package apitoken_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/providertest"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/providers/apitoken"
)

func start(t *testing.T) (*gatetest.Site, apitoken.Tokens) {
	site := gatetest.Start(t, dashboardauth.Config{
		Providers:   []dashboardauth.Provider{new(apitoken.Provider)},
		TokenRoutes: []dashboardauth.TokenRoute{{Path: "/jobs", Scope: "read"}},
	})
	return site, apitoken.In(site.Config.Store)
}

func create(t *testing.T, site *gatetest.Site, token apitoken.Token) (id, secret string, c *gatetest.Client) {
	t.Helper()
	token.Scopes = []string{"read"}
	token, secret, err := apitoken.In(site.Config.Store).Create(t.Context(), token)
	must.Do(t, err)
	return token.ID, secret, site.Client("Authorization: Bearer " + secret)
}

func TestATokenWorksUntilItIsRevoked(t *testing.T) {
	site, tokens := start(t)
	id, secret, c := create(t, site, apitoken.Token{Name: "deploy"})
	lastUse := func() (last time.Time) {
		for token, err := range tokens.All(t.Context(), "") {
			must.Do(t, err)
			last = token.LastUsed
		}
		return last
	}
	for _, wrong := range []string{secret[:len(secret)-1], secret + "a", apitoken.Prefix + id, apitoken.Prefix, apitoken.Prefix + "../../session_x"} {
		site.Client().Get("/jobs", "Authorization: Bearer "+wrong).Is(http.StatusUnauthorized)
	}
	must.Equal(t, "used", lastUse().IsZero(), true)
	for range 2 {
		site.Advance(time.Hour)
		must.Equal(t, "user", c.Get("/jobs").Seen().Header.Get("Remote-User"), "deploy")
		must.Equal(t, "last use", lastUse().Equal(site.Now()), true)
	}
	for _, rec := range must.Get(site.Config.Store.List(t.Context(), "", "", 10))(t) {
		must.Lack(t, string(rec.Value), secret[len(secret)-20:])
	}

	must.Do(t, tokens.Revoke(t.Context(), id))
	must.Eventually(t, "the revocation", func() bool { return c.Get("/jobs").Status == http.StatusUnauthorized })
	must.Equal(t, "revoking again", tokens.Revoke(t.Context(), id), apitoken.ErrNotFound)
}

func TestATokenExpiresEvenWhileCached(t *testing.T) {
	site, _ := start(t)
	_, _, c := create(t, site, apitoken.Token{Name: "deploy", Expires: site.Now().Add(time.Second)})
	c.Get("/jobs").Is(http.StatusOK)
	site.Advance(time.Second)
	c.Get("/jobs").Is(http.StatusUnauthorized)
}

func TestATokenCannotPassForAPerson(t *testing.T) {
	site, tokens := start(t)
	must.Get(accounts.NewDirectory(site.Config.Store).Create(t.Context(), accounts.Account{Username: "alice"}))(t)
	_, _, c := create(t, site, apitoken.Token{Name: "Alice"})
	must.Equal(t, "user", c.Get("/jobs").Seen().Header.Get("Remote-User"), "apitoken:Alice")

	_, _, err := tokens.Create(t.Context(), apitoken.Token{Name: " "})
	must.Fail(t, err, "token's name is empty")
	_, _, err = tokens.Create(t.Context(), apitoken.Token{Name: "a", Scopes: []string{"two words"}})
	must.Fail(t, err, "the scope")
}

func TestTheKit(t *testing.T) {
	data := store.NewMemory()
	token, secret, err := apitoken.In(data).Create(t.Context(), apitoken.Token{Name: "worker"})
	must.Do(t, err)
	providertest.Run(t, new(apitoken.Provider), providertest.Samples{
		Token: secret, Store: data, Remove: func() { must.Do(t, apitoken.In(data).Revoke(t.Context(), token.ID)) },
	})
}
