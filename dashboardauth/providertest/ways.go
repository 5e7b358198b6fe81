package providertest

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
)

// A way is one capability, with its good credential.
type way struct {
	name       string
	capability dashboardauth.Capability
	// prepare returns an attempt with the good credential. For OAuth it is good once.
	prepare func() (attempt, error)
	bad     attempt
	subject string
}

func (k *kit) login(ctx context.Context, w *way, when string) (dashboardauth.Identity, error) {
	try, err := w.prepare()
	if err != nil {
		return dashboardauth.Identity{}, err
	}
	return k.call(ctx, w.name+when, try)
}

func (k *kit) password(username, password string) attempt {
	return func(ctx context.Context) (dashboardauth.Identity, error) {
		return k.provider.(dashboardauth.PasswordProvider).CompletePasswordLogin(ctx, username, password)
	}
}

func (k *kit) token(token string) attempt {
	return func(ctx context.Context) (dashboardauth.Identity, error) {
		return k.provider.(dashboardauth.TokenProvider).VerifyToken(ctx, token)
	}
}

func (k *kit) code(flow dashboardauth.Flow, code string) attempt {
	return func(ctx context.Context) (dashboardauth.Identity, error) {
		return k.provider.(dashboardauth.OAuthProvider).CompleteLogin(ctx, flow, code)
	}
}

func newFlow() dashboardauth.Flow {
	return dashboardauth.Flow{RedirectURL: siteURL + "/auth/callback", State: rand.Text(), Nonce: rand.Text(), Verifier: rand.Text() + rand.Text()}
}

// authorize goes through an OAuth login up to the callback.
func (k *kit) authorize() (attempt, error) {
	flow := newFlow()
	started, err := k.call(k.ctx, "StartLogin", func(ctx context.Context) (dashboardauth.Identity, error) {
		location, err := k.provider.(dashboardauth.OAuthProvider).StartLogin(ctx, flow)
		return dashboardauth.Identity{Subject: location}, err
	})
	if err != nil {
		return nil, err
	}
	location := started.Subject
	k.expect(strings.Contains(location, flow.State), "state", "the URL from StartLogin lacks the flow's State", "Send it to the provider, which must send it back.")
	k.expect(!k.holdsSecret(location, flow.Verifier), "secrets", "the URL from StartLogin holds the PKCE verifier or a secret",
		"The browser sees that URL. Send only the verifier's S256 challenge.")
	callback, err := k.Authorize(location)
	if err != nil {
		return nil, err
	}
	back, err := url.Parse(callback)
	if err != nil {
		return nil, err
	}
	flow.Issuer = back.Query().Get("iss")
	return k.code(flow, back.Query().Get("code")), nil
}

// findWays tries each good credential twice.
func (k *kit) findWays() {
	always := func(try attempt) func() (attempt, error) { return func() (attempt, error) { return try, nil } }
	for _, c := range []struct {
		way
		samples string
		given   bool
	}{
		{way{name: "the right password", capability: dashboardauth.SupportsPassword, prepare: always(k.password(k.Username, k.Password)), bad: k.password(k.UnknownUser, k.WrongPassword)},
			"Username and Password", k.Username != "" && k.Password != ""},
		{way{name: "the good token", capability: dashboardauth.SupportsToken, prepare: always(k.token(k.Token)), bad: k.token(foreignTokens[0])}, "Token", k.Token != ""},
		{way{name: "a good code", capability: dashboardauth.SupportsOAuth, prepare: k.authorize, bad: k.code(newFlow(), "not-a-code")}, "Authorize", k.Authorize != nil},
	} {
		w := &c.way
		if k.provider.Capabilities()&w.capability == 0 ||
			!k.expect(c.given, "samples", "it has a capability for which there is no sample", "Set "+c.samples+" in the samples.") {
			continue
		}
		first, err := k.login(k.ctx, w, "")
		var second dashboardauth.Identity
		if err == nil {
			second, err = k.login(k.ctx, w, ", sent again,")
		}
		if k.expect(err == nil, "samples", w.name+" "+outcome(err), "Check "+c.samples+", and that the provider's source is up.") && k.checkIdentity(w, first, second) {
			w.subject, k.ways = first.Subject, append(k.ways, w)
		}
	}
}

func (k *kit) checkIdentity(w *way, first, second dashboardauth.Identity) bool {
	k.expect(!k.holdsSecret(first.Subject+" "+first.Username+" "+first.DisplayName), "secrets", "the identity for "+w.name+" holds a secret",
		"Names go to the application and the audit log. Keep secrets in State.")
	return k.expect(strings.TrimSpace(first.Subject) != "", "subject", w.name+" gave no Subject", "Set it to an ID that never changes.") &&
		k.expect(first.Subject == second.Subject, "subject", fmt.Sprintf("%s gave the subjects %q and %q", w.name, first.Subject, second.Subject),
			"Use an ID that is the same at every login.")
}

func (k *kit) checkConcurrency() {
	for _, w := range k.ways {
		var calls sync.WaitGroup
		start := make(chan struct{})
		for i := range 8 {
			try, err := w.bad, error(nil)
			if i%2 == 0 {
				try, err = w.prepare()
			}
			calls.Go(func() {
				var id dashboardauth.Identity
				if <-start; err == nil {
					id, err = k.call(k.ctx, w.name+" among other calls", try)
				}
				what, ok := w.name, err == nil && id.Subject == w.subject
				if i%2 != 0 {
					what, ok = "a bad credential", err != nil
				}
				k.expect(ok, "concurrency", "among other calls, "+what+" "+outcome(err), "Keep nothing of one call in the provider's fields, or guard them with a mutex.")
			})
		}
		close(start)
		calls.Wait()
	}
}

func (k *kit) checkCancellation() {
	ctx, cancel := context.WithCancel(k.ctx)
	cancel()
	for _, w := range k.ways {
		_, err := k.login(ctx, w, " with a cancelled context")
		k.expect(!isRefusal(err), "cancellation", w.name+" with a cancelled context "+outcome(err), "Return the context's error, which counts as an outage.")
	}
}

// checkOutage lets a yes pass, since a provider may have what it needs at hand.
func (k *kit) checkOutage() {
	if k.Outage == nil {
		k.skip("outage, which needs Samples.Outage")
		return
	}
	for _, w := range k.ways {
		tries := map[string]attempt{}
		if s, ok := k.session(w); ok {
			tries["refreshing a session"], tries["verifying a session"] = k.refresh(s), k.verify(s)
		}
		if try, err := w.prepare(); err == nil {
			tries[w.name] = try
		}
		restore := k.Outage()
		for what, try := range tries {
			ctx, cancel := context.WithTimeout(k.ctx, time.Second)
			_, err := k.call(ctx, what+" during an outage", try)
			k.expect(!isRefusal(err), "outage", what+" during an outage "+outcome(err), "Return ErrUnavailable: a refusal signs people out, and counts as a wrong guess.")
			cancel()
		}
		bad := []attempt{w.bad}
		if w.capability == dashboardauth.SupportsPassword {
			bad = append(bad, k.password(k.Username, k.WrongPassword)) // it may remember who has signed in
		}
		for _, try := range bad {
			ctx, cancel := context.WithTimeout(k.ctx, time.Second)
			_, err := k.call(ctx, "a bad credential during an outage", try)
			k.expect(err != nil, "outage", "a bad credential during an outage was accepted", "Never let anyone in because the source cannot be asked.")
			cancel()
		}
		restore()
		_, err := k.login(k.ctx, w, " after an outage")
		k.expect(err == nil || errors.Is(err, errBroken), "outage", w.name+" after an outage "+outcome(err), "Connect again rather than keep a failure.")
	}
}
