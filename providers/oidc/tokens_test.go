package oidc_test

import (
	"encoding/base64"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/providertest"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/oidctest"
	"github.com/dashauth/dashauth/providers/oidc"
)

func unsigned(token string) string {
	return base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none"}`)) + "." + strings.Split(token, ".")[1] + "."
}

func TestEachBadIDTokenIsRefusedWithItsReason(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	good := claims{"sub": "1", "nonce": "n"}
	withPublicKey := jose.SigningKey{Algorithm: jose.HS256, Key: oidctest.Keys()[0].N.Bytes()}
	for reason, change := range map[string]state{
		"wrong issuer":     {Person: claims{"iss": "https://evil.example"}},
		"wrong audience":   {Person: claims{"aud": "another"}},
		"another client":   {Person: claims{"aud": []string{"another", oidctest.ClientID}, "azp": "another"}},
		"wrong nonce":      {Person: claims{"nonce": "replayed"}},
		"expired":          {Person: claims{"exp": w.Now().Unix() - 1}},
		"no subject":       {Person: claims{"sub": ""}},
		"none":             {Answer: claims{"id_token": unsigned(w.idp.Sign(0, good))}},
		"HS256":            {Answer: claims{"id_token": w.idp.SignWith(withPublicKey, good)}},
		"no key of":        {Answer: claims{"id_token": w.idp.Sign(1, good)}},
		"not a signed JWT": {Answer: claims{"id_token": nil}},
		"someone else":     {UserInfo: claims{"sub": "2"}},
	} {
		w.idp.Change(func(s *state) {
			s.Person, s.Answer, s.UserInfo = claims{"sub": "1"}.With(change.Person), change.Answer, claims{}.With(change.UserInfo)
		})
		must.Lack(t, w.try().Is(http.StatusUnauthorized, reason).SetCookies(), "dashauth_session")
		must.Eventually(t, reason+" in the audit log", func() bool { return strings.Contains(w.AuditLog.String(), reason) })
	}
	must.Lack(t, w.Log.String()+w.AuditLog.String(), "upstream-", oidctest.ClientSecret)
}

func TestClaimsComeInManyShapesAndPlaces(t *testing.T) {
	for want, c := range map[string]struct {
		cfg             oidc.Config
		token, userInfo claims
	}{
		"a@example.com [a b]":   {token: claims{"email": "a@example.com", "email_verified": "true", "groups": []string{"a", "b"}}},
		"b@example.com [one]":   {userInfo: claims{"email": "b@example.com", "email_verified": true, "groups": "one"}},
		" []":                   {token: claims{"email": "mine@example.com"}, userInfo: claims{"email": "other@example.com", "email_verified": true}},
		" [x]":                  {token: claims{"email_verified": true}, userInfo: claims{"email": "c@example.com", "groups": "x"}},
		" [kc:ops]":             {cfg: oidc.Config{GroupsClaim: "realm.roles", GroupsPrefix: "kc:"}, token: claims{"realm": claims{"roles": []string{"ops"}}}},
		"edov@example.com []":   {token: claims{"email": "edov@example.com", "xms_edov": true}},
		"assume@example.com []": {cfg: oidc.Config{InsecureAssumeEmailVerified: true}, token: claims{"email": "assume@example.com"}},
		" [no]":                 {cfg: oidc.Config{InsecureAssumeEmailVerified: true}, token: claims{"email": "d@example.com", "email_verified": false, "groups": "no"}},
	} {
		c.cfg.Allow = everyone
		w := start(t, c.cfg)
		w.idp.Change(func(s *state) { s.Person, s.UserInfo = c.token.With(claims{"sub": "1"}), c.userInfo })
		p := w.principal()
		must.Equal(t, "email and groups", fmt.Sprint(p.Email, " ", p.Groups), want)
	}
}

func TestEntraTenantsAndGroupOverage(t *testing.T) {
	w := start(t, oidc.Config{Issuer: "/common/v2.0", Allow: everyone})
	w.idp.Change(func(s *state) { s.Discovery = claims{"issuer": w.idp.URL + "/{tenantid}/v2.0"} })
	w.Client().Get("/auth/login").Is(http.StatusServiceUnavailable)
	must.Contain(t, w.Log.String(), "list the tenants")

	w.reconfigure(oidc.Config{Issuer: "/common/v2.0", Allow: everyone, Tenants: []string{"ours"}})
	w.idp.Is(claims{"tid": "theirs", "iss": w.idp.URL + "/theirs/v2.0"})
	w.try().Is(http.StatusUnauthorized, "may not sign in")
	w.idp.Is(claims{"tid": "ours"})
	w.try().Is(http.StatusUnauthorized, "wrong issuer")
	w.idp.Is(claims{"iss": w.idp.URL + "/ours/v2.0"})
	w.signedIn()
	w.idp.Is(claims{"_claim_names": claims{"groups": "src1"}, "_claim_sources": claims{"src1": claims{"endpoint": "https://graph.example"}}})
	w.try().Is(http.StatusUnauthorized, "more groups than")
}

func TestRefreshFollowsTheProvider(t *testing.T) {
	w := start(t, oidc.Config{Allow: []string{"group:staff"}})
	w.idp.Is(claims{"groups": "staff"})
	c := w.signedIn()
	refresh := func(change func(*state)) *gatetest.Answer {
		w.idp.Change(change)
		w.Advance(accessTTL)
		return c.Get("/")
	}
	groups := func(a *gatetest.Answer) string { return a.Seen().Header.Get("Remote-Groups") }

	w.Advance(accessTTL)
	must.Equal(t, "racing", fmt.Sprint(gatetest.Together(20, func(int) *gatetest.Answer { return c.Get("/") }), w.idp.Calls("token")), "map[200:20] 2")
	must.Equal(t, "new keys and groups", groups(refresh(func(s *state) { s.Key, s.Person["groups"] = 1, []string{"staff", "ops"} })), "staff,ops")
	must.Equal(t, "no new tokens", groups(refresh(func(s *state) { s.Answer = claims{"id_token": nil, "refresh_token": nil} })), "staff,ops")
	// The keys cannot be had, and the refresh token that came with the new ones is kept.
	refresh(func(s *state) { s.Answer, s.Key, s.Down = nil, 0, "certs" }).Is(http.StatusOK)
	refresh(func(s *state) { s.Down = "token" }).Is(http.StatusOK)
	refresh(func(*state) {}).Is(http.StatusServiceUnavailable)
	refresh(func(s *state) { s.Down = "" }).Is(http.StatusOK)
	refresh(func(s *state) { s.Person["groups"] = "ops" }).Is(http.StatusUnauthorized)

	w.idp.Is(claims{"groups": "staff"})
	c = w.signedIn()
	refresh(func(s *state) { s.Removed = true }).Is(http.StatusUnauthorized)
	w.Event(audit.RefreshFailure, "refresh_expired")
}

func TestClaimsThatCannotBeReadTwiceEndTheSession(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	c := w.signedIn()
	w.idp.Change(func(s *state) { s.Down = "userinfo" })
	for _, want := range []int{http.StatusOK, http.StatusUnauthorized} {
		w.Advance(accessTTL)
		c.Get("/").Is(want)
	}
}

func TestASessionThatCannotBeRefreshedIsShort(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	w.idp.Change(func(s *state) { s.Answer = claims{"refresh_token": nil} })
	lasting, removed := w.signedIn(), w.signedIn()
	w.Advance(accessTTL)
	lasting.Get("/").Is(http.StatusOK)
	w.idp.Change(func(s *state) { s.UserInfo = nil })
	removed.Get("/").Is(http.StatusUnauthorized)
	w.Advance(23 * time.Hour)
	lasting.Get("/").Is(http.StatusOK)
	w.Advance(time.Hour)
	lasting.Get("/").Is(http.StatusUnauthorized)
}

func TestLogoutRevokesAndMayGoOnToTheProvider(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone, ProviderLogout: true})
	c := w.signedIn()
	answer := c.Post("/auth/logout", "csrf_token="+c.Cookie("csrf"), gatetest.Navigation).Is(http.StatusOK, "Continue")
	must.Contain(t, answer.Header.Get("Refresh"), w.idp.URL+"/logout?", "x=1", "id_token_hint=ey", "post_logout_redirect_uri=http")
	w.Gate.Close()
	w.idp.Change(func(s *state) { must.Contain(t, fmt.Sprint(s.Revoked), "upstream-refresh") })
}

func TestBackChannelLogoutEndsTheSessionsThatItNames(t *testing.T) {
	w := start(t, oidc.Config{Allow: everyone})
	session := func(sub, sid string) *gatetest.Client {
		w.idp.Is(claims{"sub": sub, "sid": sid})
		return w.signedIn()
	}
	laptop, phone, other := session("1", "laptop"), session("1", "phone"), session("2", "other")
	post := func(key int, c claims) *gatetest.Answer {
		event := claims{"jti": fmt.Sprint(c), "events": claims{"http://schemas.openid.net/event/backchannel-logout": claims{}}}
		return w.Client().Post("/auth/backchannel-logout/oidc", "logout_token="+w.idp.Sign(key, event.With(c)))
	}
	alive := func() string { return fmt.Sprint(laptop.Get("/").Status, phone.Get("/").Status, other.Get("/").Status) }

	post(1, claims{"sub": "1"}).Is(http.StatusBadRequest)
	for _, bad := range []claims{{"events": nil}, {"nonce": "n"}, {"aud": "another"}, {"exp": 1}} {
		bad["sub"] = "1"
		post(0, bad).Is(http.StatusBadRequest)
	}
	must.Equal(t, "after bad tokens", alive(), "200 200 200")
	post(0, claims{"sid": "laptop"}).Is(http.StatusOK)
	must.Equal(t, "by session", alive(), "401 200 200")
	post(0, claims{"sub": "1"}).Is(http.StatusOK)
	must.Equal(t, "by person", alive(), "401 401 200")
	laptop = session("1", "new")
	post(0, claims{"sub": "1"}).Is(http.StatusOK)
	must.Equal(t, "after a replay", alive(), "200 401 200")
	w.Event(audit.Revoke, "backchannel_logout")
}

func TestAccessTokensOpenTokenRoutes(t *testing.T) {
	w := start(t, oidc.Config{Audience: "api"})
	good := claims{"sub": "svc", "aud": "api", "scope": "read write", "preferred_username": "root"}
	call := func(token string) *gatetest.Answer { return w.Client().Get("/jobs", "Authorization: Bearer "+token) }
	must.Equal(t, "user", call(w.idp.Sign(0, good)).Seen().Header.Get("Remote-User"), "oidc:token:svc")
	w.Client().Get("/any", "Authorization: Bearer "+w.idp.Sign(0, good)).Is(http.StatusForbidden)
	call(w.idp.Sign(0, good.With(claims{"scope": "write"}))).Is(http.StatusForbidden)
	for _, bad := range []claims{{"aud": oidctest.ClientID}, {"iss": "https://evil.example"}, {"exp": 1}, {"at_hash": "x"}, {"sub": ""}} {
		call(w.idp.Sign(0, good.With(bad))).Is(http.StatusUnauthorized)
	}
	call(unsigned(w.idp.Sign(0, good))).Is(http.StatusUnauthorized)

	rotated := w.idp.Sign(1, good)
	for range 20 {
		call(rotated).Is(http.StatusUnauthorized)
	}
	must.Equal(t, "key fetches", w.idp.Calls("certs"), 1)
	w.idp.Change(func(s *state) { s.Key, s.Down = 1, "*" })
	w.Advance(10 * time.Second)
	call(rotated).Is(http.StatusServiceUnavailable)
	call("garbage").Is(http.StatusUnauthorized)
	w.idp.Change(func(s *state) { s.Down = "" })
	w.Advance(10 * time.Second)
	call(rotated).Is(http.StatusOK)
}

func TestTheKit(t *testing.T) {
	fake := oidctest.Start(t, time.Now)
	cfg, samples := oidc.Config{Issuer: fake.URL, ClientID: oidctest.ClientID, ClientSecret: oidctest.ClientSecret, Allow: []string{"*"}}, fake.Samples()
	providertest.Run(t, must.Get(oidc.New(cfg))(t), samples)

	fake = oidctest.Start(t, time.Now)
	cfg.Issuer, cfg.Audience, samples = fake.URL, "api", fake.Samples()
	samples.Token, samples.BadTokens = fake.Sign(0, oidctest.Claims{"sub": "svc", "aud": "api"}), []string{fake.Sign(0, oidctest.Claims{"sub": "svc", "aud": "api", "exp": 1})}
	samples.Remove = nil // an access token works until it expires
	providertest.Run(t, must.Get(oidc.New(cfg))(t), samples)
}
