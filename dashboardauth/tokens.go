package dashboardauth

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/internal/feed"
)

const (
	maxTokenLength  = 8 << 10
	bearerChallenge = `Bearer realm="dashauth"`
	// recheckUncached is how often a provider that allows no caching is asked
	// about a request that is still running.
	recheckUncached = 5 * time.Second
)

var problemBadToken = &Problem{
	Status: http.StatusUnauthorized, Code: "invalid_token", Detail: "The bearer token is malformed, unknown, expired or revoked.",
	Challenges: []string{bearerChallenge + `, error="invalid_token"`},
}

func insufficientScope(scopes []string) *Problem {
	p := &Problem{Status: http.StatusForbidden, Code: "insufficient_scope", Detail: "The token is valid, but not for this."}
	challenge := bearerChallenge + `, error="insufficient_scope"`
	if len(scopes) > 0 {
		p.Detail = "The token is valid, but lacks the scope " + strings.Join(scopes, " or ") + "."
		challenge += `, scope="` + strings.Join(scopes, " ") + `"`
	}
	p.Challenges = []string{challenge}
	return p
}

// tokens checks bearer tokens against the token providers.
type tokens struct {
	store  *feed.Store
	people *people
	audit  *recorder
	cache  passCache
}

func (t *tokens) find(ctx context.Context, req *request, token string) (*pass, *Problem) {
	key := digestOf(token)
	if who := t.cache.get(key); who != nil {
		return who, nil
	}
	f := finding{err: ErrInvalidCredentials}
	ctx, reads := t.store.Track(ctx)
	if isTokenText(token) {
		providers := t.people.providers
		f = providers.first(ctx, providers.with(SupportsToken), token, func(ctx context.Context, p Provider) (Identity, error) {
			return p.(TokenProvider).VerifyToken(ctx, token)
		})
	}
	var principal Principal
	if f.err == nil {
		principal, _, f.err = t.people.principal(ctx, f.provider, f.identity)
	}
	if f.err != nil {
		problem := problemProviderDown
		if errors.Is(f.err, ErrInvalidCredentials) || isLockedOut(f.err) {
			problem = problemBadToken
		}
		e := req.event(audit.TokenAuthFailure, nil, problem.Code)
		e.Provider = f.provider
		t.audit.recordRepeating(e)
		return nil, problem
	}

	var ttl time.Duration
	if provider, _ := t.people.providers.Get(f.provider); provider != nil {
		if c, ok := provider.(TokenCacher); ok {
			ttl = c.CacheTTL()
		}
	}
	who := newPass(byToken, principal, reads.Stamp(), t.cache.now().Add(recheckUncached))
	// An administrator could make a service's token anyway.
	who.personal = f.identity.ActsFor != "" && !principal.HasRole(accounts.RoleAdmin)
	if who.confined = f.identity.Confined; ttl > 0 {
		who.until = earlier(t.cache.now().Add(ttl), principal.Expires)
		t.cache.put(key, who)
	}
	return who, nil
}

// isTokenText is laxer than RFC 6750, since people's secrets have punctuation.
func isTokenText(token string) bool {
	return token != "" && len(token) <= maxTokenLength && !strings.ContainsFunc(token, func(r rune) bool { return r <= ' ' || r > '~' })
}
