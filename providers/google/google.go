// Package google signs people in with their Google accounts.
package google

import (
	"errors"
	"net/http"
	"slices"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/providers/oidc"
)

// Config describes an OAuth client of the type "Web application".
type Config struct {
	ClientID, ClientSecret string
	RedirectURL            string // default: /auth/callback under the gate's public URL
	// Allow is who gets in without approval; see dashboardauth.ParseAllowList. A
	// domain must be a Google Workspace one.
	Allow []string
	// Transport, if set, carries the requests.
	Transport http.RoundTripper
}

// New returns the provider named "google". A first login is linked to the account
// that has its verified address, if that is a Gmail or Workspace one.
func New(cfg Config) (dashboardauth.OAuthProvider, error) {
	if cfg.ClientSecret == "" {
		return nil, errors.New("the client secret is missing")
	}
	if slices.ContainsFunc(cfg.Allow, func(entry string) bool { return strings.HasPrefix(entry, "group:") }) {
		return nil, errors.New("the allow list: Google does not tell of groups")
	}
	return oidc.New(oidc.Config{
		Name: "google", DisplayName: "Google", ClientID: cfg.ClientID, ClientSecret: cfg.ClientSecret,
		RedirectURL: cfg.RedirectURL, Allow: cfg.Allow, Transport: cfg.Transport, LinkByEmail: true, GroupsClaim: "-",
		// go-oidc knows that Google also spells this without the scheme.
		Issuer: "https://accounts.google.com",
		// There is no revocation here, because Google revokes the whole grant: one
		// logout would end the person's sessions on their other devices.
		Endpoints: &oidc.Endpoints{
			Authorization: "https://accounts.google.com/o/oauth2/v2/auth",
			Token:         "https://oauth2.googleapis.com/token",
			Keys:          "https://www.googleapis.com/oauth2/v3/certs",
			UserInfo:      "https://openidconnect.googleapis.com/v1/userinfo",
		},
		// Anyone can make a Google account with an address at any domain, and keep
		// it after leaving. Only "hd" says that the domain manages the account.
		DomainClaim: "hd", OwnDomains: []string{"gmail.com", "googlemail.com"},
		// This gets a refresh token when the person first consents. One for every
		// login would take prompt=consent, and that screen each time.
		AuthParams: map[string]string{"access_type": "offline"},
	})
}
