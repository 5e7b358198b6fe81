package oidc

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/providers/internal/jwks"
)

// withTokens is a provider that also takes the issuer's JWT access tokens.
type withTokens struct{ *provider }

func (withTokens) Capabilities() dashboardauth.Capability {
	return dashboardauth.SupportsOAuth | dashboardauth.SupportsToken
}

func (withTokens) CacheTTL() time.Duration { return time.Minute }

func (p withTokens) VerifyToken(ctx context.Context, raw string) (dashboardauth.Identity, error) {
	var none dashboardauth.Identity
	// Another issuer's token is not ours even while our issuer is down.
	_, c, err := parse(raw)
	if err != nil || !slices.Contains(c.list("aud"), p.Audience) || c.text("iss") != p.Issuer && len(p.Tenants) == 0 {
		return none, dashboardauth.ErrInvalidCredentials
	}
	s, err := p.checkSignature(ctx, raw, jwks.Pause)
	if err != nil {
		return none, refusing(dashboardauth.ErrInvalidCredentials, "the access token", err)
	}
	token, err := p.verifier(s, p.Audience).Verify(ctx, raw)
	if err != nil || token.Subject == "" || !s.kind.MayBe(jwks.Access) {
		return none, dashboardauth.ErrInvalidCredentials
	}

	id := dashboardauth.Identity{Subject: p.subject(token.Subject), Expires: token.Expiry}
	if err := p.describe(&id, c); err != nil {
		return none, refusing(dashboardauth.ErrInvalidCredentials, "the access token", err)
	}
	// No account's name has a second colon, so no person can choose this one.
	id.Username = p.Name() + ":token:" + token.Subject
	id.Scopes = strings.Fields(c.text("scope") + " " + strings.Join(c.list("scp"), " "))
	// Anyone with an account at the issuer may be able to get such a token.
	id.Confined = !p.Admits(id)
	if h := p.host.Load(); h != nil {
		account, err := h.Accounts().ByLink(ctx, accounts.Link{Provider: p.Name(), Subject: id.Subject})
		switch {
		case account.Disabled:
			return none, dashboardauth.ErrInvalidCredentials
		case err == nil:
			id.Confined = id.Confined && account.Provisional
		case !errors.Is(err, accounts.ErrNotFound):
			return none, err
		}
	}
	return id, nil
}
