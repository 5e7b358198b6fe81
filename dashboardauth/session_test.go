package dashboardauth_test

import (
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/keys"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

const accessTTL = 15 * time.Minute

func TestRotationTakesTwoStepsAndLaterReuseEndsTheFamily(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	old := site.SignedIn("alice", password)
	site.Advance(accessTTL - 1)
	must.Equal(t, "cookies before the time", old.Get("/").SetCookies(), "")

	site.Advance(1)
	owner := old.Clone()
	owner.Get("/").Is(http.StatusOK)
	must.Equal(t, "rotated", owner.Cookie("session") != old.Cookie("session"), true)
	must.Equal(t, "CSRF value", owner.Cookie("csrf"), old.Cookie("csrf"))

	// Until the successor is seen, the old cookie works and gets the same offer.
	for range 3 {
		site.Advance(accessTTL)
		site.Restart()
		must.Contain(t, old.Clone().Get("/").Is(http.StatusOK).SetCookies(), owner.Cookie("session"))
	}
	must.Equal(t, "refreshes", fake.Refreshes.Load(), 4)

	must.Equal(t, "the provider's newest state", owner.Get("/").Seen().Principal.DisplayName, "4 bytes of state")
	site.Advance(time.Minute - 1)
	must.Equal(t, "cookies in the grace", old.Get("/").Is(http.StatusOK).SetCookies(), "")
	site.Advance(1)
	old.Get("/").Is(http.StatusUnauthorized)
	owner.Get("/").Is(http.StatusUnauthorized)
	must.Equal(t, "subject", site.Event(audit.RefreshReuse, "").Subject, "alice")
	must.Eventually(t, "the upstream revocation", func() bool { return fake.Revokes.Load() == 1 })
}

func TestRacingRequestsAndReplicasAskTheProviderOnce(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	urls := []string{site.URL, site.Replica().URL}
	fake.OnRefresh.Set(func(context.Context) error { time.Sleep(50 * time.Millisecond); return nil })
	c := site.SignedIn("alice", password)
	site.Advance(accessTTL)

	offers := make([]string, 50)
	counts := gatetest.Together(50, func(i int) *gatetest.Answer {
		answer := c.At(urls[i%2]).Get("/")
		offers[i] = answer.SetCookies()
		return answer
	})
	must.Equal(t, "answers", fmt.Sprint(counts), "map[200:50]")
	must.Equal(t, "refreshes", fake.Refreshes.Load(), 1)
	for _, offer := range offers {
		must.Equal(t, "the same offer", offer != "" && offer == offers[0], true)
	}
}

func TestARotatedCookieIsNeverStoredByASharedCache(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	site.App.HandleFunc("/app.js", func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusEarlyHints)
		clear(w.Header())
		w.Header().Set("Cache-Control", "public, max-age=31536000")
		w.Header().Set("CDN-Cache-Control", "max-age=60")
		w.Header().Set("Set-Cookie", "theirs=1")
	})
	c := site.SignedIn("alice", password)
	site.Advance(accessTTL)
	answer := c.Get("/app.js")
	must.Contain(t, answer.SetCookies(), "theirs=1", "dashauth_session=")
	must.Equal(t, "caching", answer.Header.Get("Cache-Control")+answer.Header.Get("CDN-Cache-Control"), "private, no-store")
	must.Contain(t, c.Get("/app.js").Header.Get("Cache-Control"), "public")
}

func TestASlowResponseDoesNotPutBackAnOldCookie(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	c := site.SignedIn("alice", password)
	site.App.HandleFunc("/slow", func(http.ResponseWriter, *http.Request) {
		for range 2 {
			c.Get("/").Is(http.StatusOK)
			site.Advance(accessTTL)
		}
	})
	site.Advance(accessTTL)
	must.Equal(t, "cookies", c.Get("/slow").Is(http.StatusOK).SetCookies(), "")
	c.Get("/").Is(http.StatusOK)
}

func TestAProviderCanSetWhenASessionEnds(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	fake.Identity.Expires = site.Now().Add(time.Minute)
	c := site.SignedIn("alice", password)
	c.Get("/").Is(http.StatusOK)
	site.Advance(time.Minute)
	c.Get("/").Is(http.StatusUnauthorized)
}

func TestRefreshOnDemandNeedsTheCSRFValue(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	c, other := site.SignedIn("alice", password), site.SignedIn("alice", password)
	first := c.Clone()
	c.Post("/auth/refresh", "").Is(http.StatusForbidden, "invalid_csrf_token")
	c.Post("/auth/refresh", "", other.CSRF()).Is(http.StatusForbidden)
	site.Client().Post("/auth/refresh", "").Is(http.StatusUnauthorized)
	for range 3 {
		must.Contain(t, c.Post("/auth/refresh", "", c.CSRF()).Is(http.StatusOK).SetCookies(), "dashauth_session=")
	}
	must.Equal(t, "refreshes", fake.Refreshes.Load(), 3)
	first.Get("/").Is(http.StatusOK) // generations behind, but within its grace

	fake.OnRefresh.Fail(dashboardauth.ErrUnavailable)
	c.Post("/auth/refresh", "", c.CSRF()).Is(http.StatusServiceUnavailable)
	c.Get("/").Is(http.StatusOK)
}

func TestSessionsEndWhenIdleOrOld(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	busy, idle := site.SignedIn("alice", password), site.SignedIn("bob", password)
	const day = 24 * time.Hour
	site.Advance(6 * day)
	busy.Get("/").Is(http.StatusOK)
	site.Advance(day)
	idle.Get("/").Is(http.StatusUnauthorized)
	site.Event(audit.Revoke, "idle")
	for range 4 {
		busy.Get("/").Is(http.StatusOK)
		site.Advance(23*day/4 - time.Second)
	}
	busy.Get("/").Is(http.StatusOK)
	site.Advance(4 * time.Second)
	busy.Get("/").Is(http.StatusUnauthorized)
	site.Event(audit.Revoke, "expired")
}

func TestUseKeepsASessionFromIdlingBetweenRefreshes(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{IdleTimeout: time.Minute})
	c := site.SignedIn("alice", password)
	for range 5 {
		site.Advance(50 * time.Second)
		c.Get("/").Is(http.StatusOK)
	}
	site.Advance(time.Minute)
	c.Get("/").Is(http.StatusUnauthorized)
}

func TestLogoutEndsTheSessionOnTheServer(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{PublicURL: "https://dash.example"})
	replica := site.Replica()
	c, other := site.SignedIn("alice", password), site.SignedIn("alice", password)
	stolen := c.Clone()
	stolen.At(replica.URL).Get("/").Is(http.StatusOK)

	c.Get("/auth/logout").Is(http.StatusOK, "alice", c.Cookie("csrf"))
	c.Post("/auth/logout", "").Is(http.StatusForbidden)
	c.Post("/auth/logout", "", c.CSRF(), "Sec-Fetch-Site: cross-site").Is(http.StatusForbidden)
	stolen.Get("/").Is(http.StatusOK)

	must.Equal(t, "cookies", c.Post("/auth/logout", "", c.CSRF()).Is(http.StatusOK).SetCookies(),
		"__Host-dashauth_session=; Path=/; Max-Age=0; HttpOnly; Secure; SameSite=Lax\n__Host-dashauth_csrf=; Path=/; Max-Age=0; Secure; SameSite=Lax")
	stolen.Get("/").Is(http.StatusUnauthorized)
	must.Eventually(t, "the replica", func() bool { return stolen.At(replica.URL).Get("/").Status == http.StatusUnauthorized })
	other.Get("/").Is(http.StatusOK)
	c.Post("/auth/logout", "").Is(http.StatusOK)
	site.Event(audit.Logout, "")
	must.Eventually(t, "the upstream revocation", func() bool { return fake.Revokes.Load() == 1 })
}

func TestSigningInAgainEndsTheSessionThatItReplaces(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	c := site.SignedIn("alice", password)
	before := c.Clone()
	c.Login("bob", password).Is(http.StatusOK)
	before.Get("/").Is(http.StatusUnauthorized)
}

func TestAnOutageKeepsTheCookieAndEndsInRefusal(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	c, leaving := site.SignedIn("alice", password), site.SignedIn("bob", password)
	fake.OnRefresh.Fail(dashboardauth.ErrUnavailable)
	site.Advance(accessTTL)
	for range 5 {
		must.Equal(t, "cookies", c.Get("/").Is(http.StatusOK).SetCookies(), "")
	}
	must.Equal(t, "calls to a provider that is down", fake.Refreshes.Load(), 1)
	site.Event(audit.RefreshFailure, "provider_unavailable")

	site.Advance(10*time.Minute - 1)
	c.Get("/").Is(http.StatusOK)
	site.Advance(1)
	must.Equal(t, "cookies", c.Get("/", navigation).Is(http.StatusServiceUnavailable, "Try again").SetCookies(), "")
	leaving.Post("/auth/logout", "", leaving.CSRF()).Is(http.StatusOK)

	fake.OnRefresh.Fail(nil)
	site.Advance(5 * time.Second)
	must.Contain(t, c.Get("/").Is(http.StatusOK).SetCookies(), "dashauth_session=")
}

func TestAProviderCanEndItsSessions(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	c := site.SignedIn("alice", password)
	fake.OnRefresh.Fail(dashboardauth.ErrRefreshExpired)
	site.Advance(accessTTL)
	c.Get("/").Is(http.StatusUnauthorized)
	site.Event(audit.RefreshFailure, "refresh_expired")

	// This session is not used while the provider disowns it, and still stays ended.
	c = site.SignedIn("alice", password)
	fake.OnVerify.Fail(dashboardauth.ErrInvalidCredentials)
	site.Restart()
	site.Event(audit.Revoke, "refused_by_provider")
	fake.OnVerify.Fail(nil)
	c.Get("/").Is(http.StatusUnauthorized)

	c = site.SignedIn("alice", password)
	site.Config.Providers = []dashboardauth.Provider{&gatetest.Provider{ID: "another"}}
	must.Do(t, site.Gate.Reload(site.Config))
	c.Get("/").Is(http.StatusUnauthorized)
}

func TestStrayCookiesAreAsGoodAsAbsent(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{})
	elsewhere, _ := start(t, dashboardauth.Config{})
	c, ended := site.SignedIn("alice", password), site.SignedIn("bob", password)
	ended.Clone().Post("/auth/logout", "", ended.CSRF()).Is(http.StatusOK)
	stale := c.Cookie("session")
	c.Post("/auth/refresh", "", c.CSRF()).Is(http.StatusOK)
	c.Get("/").Is(http.StatusOK)
	site.Advance(2 * time.Minute)

	good := c.Cookie("session")
	tampered := stale[:40] + strings.ToUpper(stale[40:80]) + stale[80:]
	sending := func(values ...string) *gatetest.Answer {
		return site.Client().Get("/", "Cookie: dashauth_session="+strings.Join(values, "; dashauth_session="))
	}
	for _, stray := range []string{"", "%%%", strings.Repeat("A", 5000), tampered, ended.Cookie("session"), elsewhere.SignedIn("eve", password).Cookie("session")} {
		sending(stray).Is(http.StatusUnauthorized)
		site.Restart()
		sending(stray, good).Is(http.StatusOK)
	}
	site.Restart()
	sending(stale, good).Is(http.StatusOK)
	sending(good).Is(http.StatusOK)
}

func TestOverHTTPSTheBareCookieNameIsIgnored(t *testing.T) {
	site, _ := start(t, dashboardauth.Config{TrustedProxies: gatetest.Loopback})
	c := site.SignedIn("alice", password)
	c.Get("/", "X-Forwarded-Proto: https").Is(http.StatusUnauthorized)
	site.Client().Get("/", "X-Forwarded-Proto: https", "Cookie: __Host-dashauth_session="+c.Cookie("session")).Is(http.StatusOK)
}

func TestInstancesOnOneHostAndStoreStayApart(t *testing.T) {
	one, _ := start(t, dashboardauth.Config{})
	c := one.SignedIn("alice", password)
	cfg := one.Config
	cfg.Instance, cfg.Providers = "two", []dashboardauth.Provider{&gatetest.Provider{ID: "other"}}
	two := gatetest.Start(t, cfg)

	two.Client().Get("/", "Cookie: dashauth_session_two="+c.Cookie("session")).Is(http.StatusUnauthorized)
	both := c.At(two.URL)
	both.Login("bob", password).Is(http.StatusOK)
	must.Equal(t, "user at two", both.Get("/").Seen().Principal.Username, "bob")
	seen := both.At(one.URL).Get("/").Seen()
	must.Equal(t, "user at one", seen.Principal.Username, "alice")
	must.Equal(t, "cookies passed on", seen.Header.Get("Cookie"), "")
}

func TestRotatingKeysSignsNobodyOut(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys")
	site, fake := start(t, dashboardauth.Config{Keys: must.Get(keys.Open(path))(t)})
	fake.Identity.State = []byte("upstream")
	active, absent := site.SignedIn("alice", password), site.SignedIn("bob", password)

	site.Config.Keys = must.Get(keys.Rotate(path, 1))(t)
	site.Restart()
	absent.Get("/").Is(http.StatusOK)
	site.Advance(accessTTL)
	active.Get("/").Is(http.StatusOK)

	site.Config.Keys = must.Get(keys.Rotate(path, 1))(t) // drops the first key
	site.Restart()
	must.Equal(t, "state", active.Get("/").Seen().Principal.DisplayName, "9 bytes of state")
	absent.Get("/").Is(http.StatusUnauthorized)
}

func TestTheStoreHoldsNoSecretAndIsSparedOnAHit(t *testing.T) {
	s := &faultyStore{Store: store.NewMemory()}
	site, fake := start(t, dashboardauth.Config{Store: s})
	fake.Identity.State = []byte("upstream-token")
	c := site.SignedIn("alice", password)
	first := c.Cookie("session")
	c.Post("/auth/refresh", "", c.CSRF()).Is(http.StatusOK)
	for _, rec := range must.Get(s.List(t.Context(), "", "", 100))(t) {
		text := rec.Key + string(rec.Value)
		for field := range strings.SplitSeq(string(rec.Value), `"`) { // JSON holds bytes as base64
			decoded, _ := base64.StdEncoding.DecodeString(field)
			text += string(decoded)
		}
		must.Lack(t, text, first, c.Cookie("session"), c.Cookie("csrf"), password, "upstream-token")
	}
	must.Eventually(t, "a run of requests without the store", func() bool {
		before := s.uses.Load()
		for range 20 {
			c.Get("/").Is(http.StatusOK)
		}
		return s.uses.Load() == before
	})
}

func TestWithoutTheStoreNobodyGetsInAndNobodyIsSignedOut(t *testing.T) {
	s := &faultyStore{Store: store.NewMemory()}
	site, _ := start(t, dashboardauth.Config{Store: s})
	c := site.SignedIn("alice", password)
	c.Get("/").Is(http.StatusOK)

	s.down.Store(true)
	must.Eventually(t, "the cache to be distrusted", func() bool { return c.Get("/").Status == http.StatusServiceUnavailable })
	c.Get("/ready").Is(http.StatusServiceUnavailable)
	c.Get("/health").Is(http.StatusOK)
	c.Post("/auth/logout", "", c.CSRF()).Is(http.StatusServiceUnavailable, "store_unavailable")
	site.Client().Login("bob", password).Is(http.StatusServiceUnavailable)
	site.Client().Get("/", "Cookie: dashauth_session=garbled").Is(http.StatusUnauthorized)
	must.Contain(t, site.Log.String(), "the disk is gone")

	s.down.Store(false)
	c.Get("/").Is(http.StatusOK)
}

// A fullStore can be read but, while full is set, not written.
type fullStore struct {
	store.Store
	full atomic.Bool
}

func (s *fullStore) Apply(ctx context.Context, ops ...store.Op) error {
	if s.full.Load() {
		return errors.New("the disk is full")
	}
	return s.Store.Apply(ctx, ops...)
}

func TestAFullDiskDoesNotExcuseASessionThatItsProviderRefused(t *testing.T) {
	s := &fullStore{Store: store.NewMemory()}
	site, fake := start(t, dashboardauth.Config{Store: s})
	refused, unasked := site.SignedIn("alice", password), site.SignedIn("bob", password)
	fake.OnRefresh.Set(func(context.Context) error {
		s.full.Store(true)
		site.Advance(time.Minute) // past the lease
		return dashboardauth.ErrRefreshExpired
	})
	site.Advance(accessTTL)
	for range 2 {
		refused.Get("/").Is(http.StatusServiceUnavailable)
	}
	unasked.Get("/").Is(http.StatusOK)

	s.full.Store(false)
	fake.OnRefresh.Fail(dashboardauth.ErrRefreshExpired)
	refused.Get("/").Is(http.StatusUnauthorized)
}

func FuzzSessionCookie(f *testing.F) {
	site, _ := start(f, dashboardauth.Config{})
	genuine := site.SignedIn("alice", password).Cookie("session")
	f.Add(uint8(0), "")
	f.Add(uint8(100), "AAAA")
	f.Fuzz(func(t *testing.T, keep uint8, tail string) {
		value := genuine[:min(int(keep), len(genuine)-8)] + tail
		if strings.ContainsFunc(value, func(r rune) bool { return r < ' ' || r == 0x7f }) {
			return // net/http does not send control characters
		}
		c := gatetest.NewClient(t, site.URL)
		c.Get("/", "Cookie: dashauth_session="+value).Is(http.StatusUnauthorized)
		c.Get("/", "Cookie: dashauth_session="+genuine).Is(http.StatusOK)
	})
}
