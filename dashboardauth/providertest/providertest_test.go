package providertest_test

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/providertest"
	"github.com/dashauth/dashauth/internal/must"
)

type identity = dashboardauth.Identity

var errInvalid = dashboardauth.ErrInvalidCredentials

// A flawed provider has every capability, and is sound but for its one flaw.
type flawed struct {
	providertest.FakeOAuth
	flaw                         string
	down, wasDown, gone, revoked atomic.Bool
	busy                         atomic.Int32
	hang                         chan struct{}
}

func (f *flawed) is(flaw string) bool { return f.flaw == flaw }

func (f *flawed) Capabilities() dashboardauth.Capability {
	if f.is("hides a method") {
		return dashboardauth.SupportsOAuth
	}
	return dashboardauth.SupportsOAuth | dashboardauth.SupportsPassword | dashboardauth.SupportsToken
}

// ask stands for the source, which takes a moment.
func (f *flawed) ask(ctx context.Context, right bool) (identity, error) {
	alice := identity{Subject: "1", Username: "alice", State: []byte("state")}
	crowded := f.busy.Add(1) > 1
	defer f.busy.Add(-1)
	time.Sleep(time.Millisecond)
	switch down := f.down.Load(); {
	case down && f.is("ignores its context"):
		<-f.hang
	case down && f.is("opens in an outage"), crowded && f.is("mixes up calls"):
		return alice, nil
	case down && f.is("refuses in an outage"), ctx.Err() != nil && f.is("refuses when cancelled"):
		return identity{}, errInvalid
	case down, ctx.Err() != nil, f.wasDown.Load() && f.is("never reconnects"):
		return identity{}, dashboardauth.ErrUnavailable
	case !right || f.gone.Load():
		return identity{}, errInvalid
	case f.is("has no subject"):
		alice.Subject = ""
	case f.is("makes up subjects"):
		alice.Subject = rand.Text()
	case f.is("has a line break in a name"):
		alice.Username = "alice\n"
	}
	return alice, nil
}

func (f *flawed) CompletePasswordLogin(ctx context.Context, username, password string) (identity, error) {
	known := strings.EqualFold(username, "alice") || username == "*" && f.is("does not escape")
	if f.is("trusts known names in an outage") && known && f.down.Load() {
		return identity{Subject: "1"}, nil
	}
	id, err := f.ask(ctx, known && (password == "s3cret" || password == "" && f.is("binds anonymously") || strings.HasPrefix(password, "s3cret") && f.is("cuts passwords")))
	switch {
	case f.is("tells who exists") && !known:
		err = fmt.Errorf("%w: no such user", err)
	case f.is("quotes the password") && err != nil:
		err = fmt.Errorf("%w: %s", err, password)
	case f.is("uses the typed name"):
		id.Subject = username
	}
	return id, err
}

func (f *flawed) VerifyToken(ctx context.Context, token string) (identity, error) {
	switch {
	case f.is("fails on others' tokens") && strings.Contains(token, "."):
		return identity{}, errors.New("cannot parse")
	case f.is("slices blindly") && token[:4] != "":
	}
	return f.ask(ctx, token == "tok_abcdef" || f.is("checks a prefix") && strings.HasPrefix(token, "tok_a") || f.is("ignores expiry") && token == "tok_expired")
}

func (f *flawed) StartLogin(ctx context.Context, flow dashboardauth.Flow) (string, error) {
	if f.is("drops the state") {
		flow.State = ""
	}
	return f.FakeOAuth.StartLogin(ctx, flow)
}

func (f *flawed) CompleteLogin(ctx context.Context, flow dashboardauth.Flow, code string) (identity, error) {
	if _, err := f.FakeOAuth.CompleteLogin(ctx, flow, code); err != nil && !f.is("takes any code") {
		return identity{}, err
	}
	return f.ask(ctx, true)
}

func (f *flawed) Admits(identity) bool { return false } // so that the kit has to approve

func (f *flawed) VerifySession(context.Context, dashboardauth.Session) error {
	if f.is("disowns sessions") {
		return errInvalid
	}
	return nil
}

func (f *flawed) RefreshSession(ctx context.Context, s dashboardauth.Session) (identity, error) {
	if f.is("never looks again") {
		return s.Identity, nil
	}
	id, err := f.ask(ctx, len(s.Identity.State) > 0)
	if f.is("loses its state") {
		id.State = nil
	}
	return id, err
}

func (f *flawed) RevokeSession(context.Context, dashboardauth.Session) error {
	if f.revoked.Swap(true) && f.is("revokes only once") {
		return errors.New("unknown token")
	}
	return nil
}

func check(t *testing.T, flaw string) (report providertest.Report) {
	synctest.Test(t, func(t *testing.T) {
		p := &flawed{flaw: flaw, hang: make(chan struct{})}
		defer close(p.hang)
		samples := providertest.Samples{
			Username: "alice", Password: "s3cret", Token: "tok_abcdef", BadTokens: []string{"tok_expired"},
			Authorize: func(location string) (string, error) { return location, nil },
			Outage: func() func() {
				p.down.Store(true)
				p.wasDown.Store(true)
				return func() { p.down.Store(false) }
			},
			Remove: func() { p.gone.Store(true) },
		}
		if flaw == "has no token to try" {
			samples.Token = ""
		}
		report = providertest.Check(t.Context(), p, samples)
	})
	return report
}

func TestEachCheckCatchesABrokenProvider(t *testing.T) {
	sound := check(t, "")
	if len(sound.Breaches)+len(sound.Skipped) > 0 {
		t.Fatalf("a sound provider got %+v", sound)
	}
	untried := sound.Passed
	for flaw, want := range map[string]string{
		"hides a method": "flags", "has no token to try": "samples", "has a line break in a name": "gate",
		"has no subject": "subject", "makes up subjects": "subject", "uses the typed name": "subject",
		"cuts passwords": "wrong password", "tells who exists": "unknown user", "binds anonymously": "empty password", "does not escape": "garbled input",
		"ignores expiry": "bad token", "fails on others' tokens": "foreign token", "checks a prefix": "garbled token", "slices blindly": "panic",
		"drops the state": "state", "takes any code": "bad code", "quotes the password": "secrets", "mixes up calls": "concurrency",
		"refuses in an outage": "outage", "opens in an outage": "outage", "never reconnects": "outage", "trusts known names in an outage": "outage",
		"ignores its context": "cancellation", "refuses when cancelled": "cancellation",
		"disowns sessions": "verify", "loses its state": "refresh", "revokes only once": "revoke", "never looks again": "removal",
	} {
		report := check(t, flaw)
		if !slices.ContainsFunc(report.Breaches, func(b providertest.Breach) bool { return b.Check == want && b.Mend != "" }) || slices.Contains(report.Passed, want) {
			t.Errorf("a provider that %s got %+v", flaw, report)
		}
		must.Lack(t, fmt.Sprint(report), "s3cret", "tok_a")
		untried = slices.DeleteFunc(untried, func(check string) bool { return check == want })
	}
	must.Equal(t, "checks that no broken provider fails", fmt.Sprint(untried), "[]")
}

// A leaky provider puts text in its errors.
type leaky struct {
	providertest.FakeOAuth
	text string
}

func (l leaky) CompleteLogin(context.Context, dashboardauth.Flow, string) (identity, error) {
	return identity{}, errors.New(l.text)
}

func TestAnEscapedSecretIsFoundAndRedacted(t *testing.T) {
	const secret = `hush +/"hush`
	for _, text := range []string{secret, url.QueryEscape(secret), url.PathEscape(secret), fmt.Sprintf("%q", secret)} {
		report := providertest.Check(t.Context(), leaky{text: text},
			providertest.Samples{Secrets: []string{secret}, Authorize: func(location string) (string, error) { return location, nil }})
		must.Contain(t, fmt.Sprint(report.Breaches), "holds a secret")
		must.Lack(t, fmt.Sprint(report), "hush")
	}
}

func TestTheFakePassesAndWhatIsNotCheckedIsSaid(t *testing.T) {
	report := providertest.Check(t.Context(), providertest.FakeOAuth{Identity: identity{Subject: "1"}},
		providertest.Samples{Authorize: func(location string) (string, error) { return location, nil }})
	must.Equal(t, "breaches", fmt.Sprint(report.Breaches), "[]")
	must.Contain(t, fmt.Sprint(report.Skipped), "Samples.Outage", "Samples.Remove")
}

func TestSignedInGivesAHandlerWhatAGateWould(t *testing.T) {
	r := httptest.NewRequestWithContext(t.Context(), http.MethodPost, "https://app.example/health", nil)
	person := providertest.SignedIn(t, r, identity{Subject: "alice", Roles: []string{"admin"}})
	who, _ := dashboardauth.PrincipalFrom(person.Context())
	must.Equal(t, "principal", fmt.Sprint(who.Username, who.Roles, who.SessionID != "", person.Context().Err()), "alice[admin] true <nil>")
	must.Equal(t, "headers", fmt.Sprint(person.Header.Get("Remote-User"), len(person.Cookies()), len(r.Header)), "alice0 0")

	node := providertest.SignedIn(t, r, identity{Subject: "n1", Topics: []string{"a"}})
	must.Do(t, dashboardauth.CheckEmit(node.Context(), "a"))
	must.Fail(t, dashboardauth.CheckEmit(node.Context(), "b"), "topic_forbidden")
}
