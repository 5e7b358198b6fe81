package providertest

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"net/url"

	"golang.org/x/oauth2"

	"github.com/dashauth/dashauth/dashboardauth"
)

// FakeOAuth is an OAuth provider named "fake" that has no site and asks nothing:
// any client that keeps cookies and follows /auth/login?provider=fake is signed in
// as Identity. Use it in tests only.
type FakeOAuth struct{ Identity dashboardauth.Identity }

// Name returns "fake".
func (FakeOAuth) Name() string { return "fake" }

// DisplayName returns "Fake".
func (FakeOAuth) DisplayName() string { return "Fake" }

// Capabilities returns SupportsOAuth.
func (FakeOAuth) Capabilities() dashboardauth.Capability { return dashboardauth.SupportsOAuth }

// StartLogin leads straight to the callback.
func (FakeOAuth) StartLogin(_ context.Context, flow dashboardauth.Flow) (string, error) {
	return flow.RedirectURL + "?" + url.Values{"state": {flow.State}, "code": {oauth2.S256ChallengeFromVerifier(flow.Verifier)}}.Encode(), nil
}

// CompleteLogin takes only the flow's own code.
func (f FakeOAuth) CompleteLogin(_ context.Context, flow dashboardauth.Flow, code string) (dashboardauth.Identity, error) {
	if code != oauth2.S256ChallengeFromVerifier(flow.Verifier) {
		return dashboardauth.Identity{}, dashboardauth.ErrInvalidCode
	}
	return f.Identity, nil
}

// Admits lets everyone in.
func (FakeOAuth) Admits(dashboardauth.Identity) bool { return true }

// LinksByEmail links nobody.
func (FakeOAuth) LinksByEmail(dashboardauth.Identity) bool { return false }

// A doorman takes any password or token for one identity.
type doorman struct{ who dashboardauth.Identity }

func (doorman) Name() string        { return "test" }
func (doorman) DisplayName() string { return "Test" }
func (doorman) Capabilities() dashboardauth.Capability {
	return dashboardauth.SupportsPassword | dashboardauth.SupportsToken
}

func (d doorman) CompletePasswordLogin(context.Context, string, string) (dashboardauth.Identity, error) {
	return d.who, nil
}

func (d doorman) VerifyToken(context.Context, string) (dashboardauth.Identity, error) {
	return d.who, nil
}

// SignedIn returns r as an application's handler gets it from a gate once who has
// signed in: with a principal in its context and the Remote-User headers. An
// identity with scopes, topics or a node comes with a token, and others with a session.
func SignedIn(t TB, r *http.Request, who dashboardauth.Identity) *http.Request {
	t.Helper()
	prefix := "/" + rand.Text() // so that every path is the application's
	gate, err := dashboardauth.New(dashboardauth.Config{
		Providers: []dashboardauth.Provider{doorman{who}}, RoutePrefix: prefix, Logger: slog.New(slog.DiscardHandler),
		Rules: []dashboardauth.Rule{{Credentials: []dashboardauth.Credential{dashboardauth.CredentialSession, dashboardauth.CredentialToken}}},
	})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(gate.Close)
	var admitted *http.Request
	site := gate.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { admitted = r }))

	sent := r.Clone(r.Context())
	if sent.TLS = nil; len(who.Scopes)+len(who.Topics)+len(who.Node) > 0 {
		sent.Header.Set("X-Dashauth-Token", "any")
	} else {
		b := newBrowser(t.Context(), site)
		b.do(http.MethodPost, prefix+"/auth/password-login", `{"username":"any","password":"any"}`, http.Header{"Content-Type": {"application/json"}})
		b.addCookies(sent)
	}
	answer := httptest.NewRecorder()
	if site.ServeHTTP(answer, sent); admitted == nil {
		t.Fatal("the gate refused the request; does the identity have a Subject? ", answer.Code, " ", answer.Body)
	}
	admitted.TLS = r.TLS
	return admitted
}
