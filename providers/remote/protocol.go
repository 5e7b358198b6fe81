package remote

import (
	"encoding/json"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/dashauth/dashauth/dashboardauth"
)

const (
	version = 1

	resultOK          = "ok"
	resultRefused     = "refused"
	resultUnsupported = "unsupported"

	maxValue   = 16 << 10     // of a credential or a state
	maxExpires = 253402300799 // the end of the year 9999, after which a time cannot be stored
)

var capabilityOf = map[string]dashboardauth.Capability{
	"oauth": dashboardauth.SupportsOAuth, "password": dashboardauth.SupportsPassword, "token": dashboardauth.SupportsToken,
}

// A request is the body of any call.
type request struct {
	Username string `json:"username,omitempty"`
	Password string `json:"password,omitempty"`
	Token    string `json:"token,omitempty"`

	RedirectURL   string `json:"redirect_url,omitempty"`
	OAuthState    string `json:"oauth_state,omitempty"`
	Nonce         string `json:"nonce,omitempty"`
	CodeChallenge string `json:"code_challenge,omitempty"`
	CodeVerifier  string `json:"code_verifier,omitempty"`
	Code          string `json:"code,omitempty"`
	Issuer        string `json:"issuer,omitempty"`

	Subject string `json:"subject,omitempty"`
	State   string `json:"state,omitempty"`
}

// sendable reports whether the plugin would get value unchanged. JSON replaces
// invalid UTF-8, which would make different passwords equal, and a value too long
// for the plugin would let a stranger cause an outage.
func sendable(value string) bool {
	return value != "" && len(value) <= maxValue && utf8.ValidString(value)
}

// An answer is the body of any response.
type answer struct {
	Result   string   `json:"result"`
	Identity identity `json:"identity"`
	URL      string   `json:"url"`

	Version      int      `json:"version"`
	Name         string   `json:"name"`
	DisplayName  string   `json:"display_name"`
	Capabilities []string `json:"capabilities"`
}

// An identity lacks AccountID, ActsFor and SessionID, with which a plugin could
// speak for another provider's users.
type identity struct {
	Subject       string   `json:"subject"`
	Username      string   `json:"username"`
	Email         string   `json:"email"`
	EmailVerified bool     `json:"email_verified"`
	DisplayName   string   `json:"display_name"`
	Groups        []string `json:"groups"`
	Roles         []string `json:"roles"`
	Scopes        []string `json:"scopes"`
	Confined      bool     `json:"confined"`
	Node          string   `json:"node"`
	Topics        []string `json:"topics"`
	Expires       *float64 `json:"expires"`
	State         string   `json:"state"`
}

// outage must be given no text that the plugin sent, which may quote a credential.
func outage(format string, args ...any) error {
	return fmt.Errorf("%w: %s", dashboardauth.ErrUnavailable, fmt.Sprintf(format, args...))
}

func parseAnswer(body []byte) (answer, error) {
	var a answer
	if !utf8.Valid(body) || json.Unmarshal(body, &a) != nil {
		return answer{}, outage("the plugin's answer must be one JSON object in UTF-8, with fields of the documented types")
	}
	if a.Result != resultOK && a.Result != resultRefused && a.Result != resultUnsupported {
		return answer{}, outage(`the plugin's result is neither "ok" nor "refused"; see its log`)
	}
	return a, nil
}

// identify returns whom the answer names, or refusal if it says no.
func (a answer) identify(refusal error) (dashboardauth.Identity, error) {
	var none dashboardauth.Identity
	w := a.Identity
	switch {
	case a.Result == resultRefused:
		return none, refusal
	case a.Result != resultOK:
		return none, outage("the plugin does not support the call; remove that capability")
	// Decoding turns every lone surrogate into U+FFFD, which would merge subjects.
	case strings.TrimSpace(w.Subject) == "" || strings.ContainsRune(w.Subject, utf8.RuneError):
		return none, outage("the plugin's identity needs a subject of valid Unicode")
	case len(w.State) > maxValue:
		return none, outage("the plugin's state must have at most %d bytes", maxValue)
	case w.Expires != nil && (*w.Expires < 0 || *w.Expires > maxExpires):
		return none, outage("the plugin's expires must be in seconds since 1970")
	}
	id := dashboardauth.Identity{
		Subject: w.Subject, Username: w.Username, Email: w.Email, EmailVerified: w.EmailVerified, DisplayName: w.DisplayName,
		Groups: w.Groups, Roles: w.Roles, Scopes: w.Scopes, Confined: w.Confined, Node: w.Node, Topics: w.Topics,
	}
	if w.Expires != nil {
		id.Expires = time.Unix(int64(*w.Expires), 0)
	}
	if w.State != "" {
		id.State = []byte(w.State)
	}
	return id, nil
}
