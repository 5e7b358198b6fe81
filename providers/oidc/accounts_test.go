package oidc_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/oidctest"
	"github.com/dashauth/dashauth/providers/oidc"
)

func (w *world) directory() *accounts.Directory { return accounts.NewDirectory(w.Config.Store) }

func TestOnlyTheAllowListGetsIn(t *testing.T) {
	w := start(t, oidc.Config{Allow: []string{"Bob@Example.com", "@corp.example", "group:ops"}})
	for i, c := range []struct {
		person claims
		want   int
	}{
		{claims{"email": "bob@EXAMPLE.com"}, http.StatusFound},
		{claims{"email": "x@corp.example"}, http.StatusFound},
		{claims{"groups": "ops"}, http.StatusFound},
		{claims{"email": "bob@example.com", "email_verified": false}, http.StatusForbidden},
		{claims{"email": "x@sub.corp.example"}, http.StatusForbidden},
		{claims{"email": "x@evilcorp.example"}, http.StatusForbidden},
		{claims{"email": "x@corp.example.evil.example"}, http.StatusForbidden},
		{claims{"email": "\uff42ob@example.com"}, http.StatusForbidden},
		{claims{"groups": "OPS", "preferred_username": "bob@example.com"}, http.StatusForbidden},
	} {
		w.idp.Change(func(s *state) { s.Person = claims{"sub": fmt.Sprint(i), "email_verified": true}.With(c.person) })
		must.Equal(t, fmt.Sprint(c.person), w.try().Status, c.want)
	}
}

func TestOthersWaitUntilTheyAreApproved(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	c := w.signedIn()
	id := c.Get("/").Seen().Principal.UserID
	w.reconfigure(oidc.Config{})
	c.Get("/").Is(http.StatusUnauthorized)
	must.Lack(t, w.try().Is(http.StatusForbidden, "Waiting for approval", "ann@example.com").SetCookies(), "dashauth_session")
	must.Equal(t, "subject", w.Event(audit.LoginFailure, "approval_pending").Subject, "ann@example.com")

	must.Get(w.directory().Approve(t.Context(), must.Get(w.directory().Waiting(t.Context()))(t)[0].Link))(t)
	must.Equal(t, "the same account", w.principal().UserID, id)
	must.Equal(t, "waiting", len(must.Get(w.directory().Waiting(t.Context()))(t)), 0)

	must.Get(w.directory().Update(t.Context(), id, func(a *accounts.Account) error { a.Disabled = true; return nil }))(t)
	w.try().Is(http.StatusForbidden, "disabled")
}

func TestAReturningPersonIsKnownBySubject(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone, LinkByEmail: true})
	var callbacks [8]string
	var clients [8]*gatetest.Client
	for i := range clients {
		clients[i] = w.Client()
		callbacks[i] = w.idp.Begin(clients[i], "oidc", "/")
	}
	gatetest.Together(8, func(i int) *gatetest.Answer { return clients[i].Get(callbacks[i]).Is(http.StatusFound) })
	first := w.principal()
	for _, c := range clients {
		must.Equal(t, "account after racing first logins", c.Get("/").Seen().Principal.UserID, first.UserID)
	}

	w.idp.Is(claims{"sub": "2"})
	must.Equal(t, "someone else with her address", w.principal().UserID == first.UserID, false)
	w.idp.Is(claims{"sub": "1", "email": "new@example.com"})
	again := w.principal()
	must.Equal(t, "with a new address", fmt.Sprint(again.UserID, again.Username, again.Email), fmt.Sprint(first.UserID, first.Username, "new@example.com"))

	former := w.idp.URL
	w.idp = oidctest.Start(t, w.Now)
	w.reconfigure(oidc.Config{Allow: everyone})
	must.Equal(t, "subject 1 at another issuer", w.principal().UserID == first.UserID, false)
	w.reconfigure(oidc.Config{Allow: everyone, FormerIssuer: former})
	must.Equal(t, "subject 1 at the issuer that moved", w.principal().UserID, first.UserID)
}

func TestLinkingNeedsTheSettingAndAVerifiedAddress(t *testing.T) {
	for _, c := range []struct{ setting, verified bool }{{true, true}, {true, false}, {false, true}} {
		w := start(t, oidc.Config{LinkByEmail: c.setting})
		must.Get(w.directory().Create(t.Context(), accounts.Account{Username: "ann", Email: "Ann@example.com", OrgID: "acme", Roles: []string{"admin"}}))(t)
		w.idp.Is(claims{"email_verified": c.verified})
		want := "ann acme true"
		if !c.setting || !c.verified {
			w.try().Is(http.StatusForbidden)
			w.reconfigure(oidc.Config{LinkByEmail: c.setting, Allow: everyone})
			want = map[bool]string{true: "ann@example.com personal false", false: "oidc:ann personal false"}[c.verified]
		}
		p := w.principal()
		must.Equal(t, fmt.Sprint(c), fmt.Sprintf("%s %.8s %v", p.Username, p.OrgID, p.HasRole("admin")), want)
	}
}

func TestAnUntrustedProvidersAddressLuresNobodyIn(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	squatter := w.principal()
	trusted := oidctest.Start(t, w.Now)
	w.Config.Providers = append(w.Config.Providers, provider(t, trusted, oidc.Config{Name: "trusted", Allow: everyone, LinkByEmail: true}))
	w.Restart()
	c := w.Client()
	trusted.Login(c, "trusted")
	must.Equal(t, "linked to the squatter", c.Get("/").Seen().Principal.UserID == squatter.UserID, false)
}

func TestANameFromAProviderIsNeverALocalOne(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	w.Config.Providers[0] = users(t, "root:x,boss@example.com:x")
	w.Config.Admins = []string{"root", "boss@example.com", "future", "sam@strasse.example"}
	w.Config.Rules = []dashboardauth.Rule{{Paths: []string{"/vault"}, Users: w.Config.Admins}}
	w.Restart()
	for i, person := range []claims{
		{"preferred_username": "root"}, {"preferred_username": "future", "roles": "admin"}, {"sub": "root"},
		{"email": "boss@example.com"}, {"email": "sam@straße.example"}, {"preferred_username": "a\u202eb", "name": "x\r\ny"},
	} {
		w.idp.Change(func(s *state) { s.Person = claims{"sub": fmt.Sprint(i), "email_verified": true}.With(person) })
		c := w.signedIn()
		c.Get("/vault").Is(http.StatusForbidden)
		seen := c.Get("/").Seen()
		must.Equal(t, fmt.Sprint(person), fmt.Sprintf("%.5s %v", seen.Header.Get("Remote-User"), seen.Principal.Roles), "oidc: []")
	}
}

func FuzzAllowList(f *testing.F) {
	f.Add("@example.com")
	f.Add("group: ops")
	f.Fuzz(func(t *testing.T, entry string) {
		if list, err := dashboardauth.ParseAllowList([]string{entry}); err == nil {
			must.Equal(t, "allows an unverified address", list.Allows(dashboardauth.Identity{Email: "a@example.com"}), strings.TrimSpace(entry) == "*")
		}
	})
}

func TestASecondProviderDoesNotHandOutPlainAddresses(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	guests := oidctest.Start(t, w.Now)
	w.Config.Providers = append(w.Config.Providers, provider(t, guests, oidc.Config{Name: "guests", Allow: everyone}))
	w.Restart()
	c := w.Client()
	guests.Login(c, "guests")
	must.Equal(t, "the guest", c.Get("/").Seen().Principal.Username, "guests:ann@example.com")
	must.Equal(t, "the real one", w.principal().Username, "ann@example.com")
}

func TestARefreshFollowsANewAddress(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone, LinkByEmail: true})
	c := w.signedIn()
	w.idp.Is(claims{"email": "new@example.com"})
	w.Advance(accessTTL)
	must.Equal(t, "email", c.Get("/").Seen().Principal.Email, "new@example.com")
	_, err := w.directory().ByEmail(t.Context(), "ann@example.com")
	must.Equal(t, "the old address", err, accounts.ErrNotFound)
}
