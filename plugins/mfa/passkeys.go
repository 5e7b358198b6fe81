package mfa

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/go-webauthn/webauthn/protocol"
	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

const ceremonyLifetime = 10 * time.Minute

// allowsPasskeys reports whether browsers do: in a secure context, on a host name.
func allowsPasskeys(o dashboardauth.Origin) bool {
	host := o.Hostname()
	_, notAddress := netip.ParseAddr(strings.Trim(host, "[]"))
	return notAddress != nil && (host == "localhost" || strings.Contains(host, ".") && (o.Scheme == "https" || strings.HasSuffix(host, ".localhost")))
}

// party is the site as the request names it. A false Host gains nothing: a passkey
// signs for the site on which it was made, and counts only there.
func (m *mfa) party(r *http.Request) (*webauthn.WebAuthn, error) {
	o := m.host.Origin(r)
	if !allowsPasskeys(o) {
		return nil, errBadPasskey
	}
	return webauthn.New(&webauthn.Config{RPID: o.Hostname(), RPDisplayName: o.Hostname(), RPOrigins: []string{o.Scheme + "://" + strings.ToLower(o.Host)}})
}

// A holder is a user as one site's passkeys know them.
type holder struct {
	*factors
	site, username string
}

func (h holder) WebAuthnID() []byte          { return []byte(digest(h.UserID)) }
func (h holder) WebAuthnName() string        { return h.username }
func (h holder) WebAuthnDisplayName() string { return h.username }

func (h holder) WebAuthnCredentials() (credentials []webauthn.Credential) {
	for _, key := range h.Passkeys {
		if key.Site == h.site {
			credentials = append(credentials, key.Credential)
		}
	}
	return credentials
}

// A ceremony is what a page needs to talk to an authenticator. Its state travels
// sealed in the form, so that showing a page stores nothing.
type ceremony struct{ Options, State string }

type ceremonyState struct {
	Session webauthn.SessionData
	Expires time.Time
}

func newCeremony[T any](m *mfa, purpose string, options T, session *webauthn.SessionData) (*ceremony, error) {
	encoded, optionsErr := json.Marshal(options)
	state, stateErr := json.Marshal(ceremonyState{*session, m.host.Now().Add(ceremonyLifetime)})
	return &ceremony{string(encoded), base64.RawURLEncoding.EncodeToString(m.host.Keys().Seal("mfa "+purpose, state))}, errors.Join(optionsErr, stateErr)
}

var errBadPasskey = &dashboardauth.Problem{Status: http.StatusUnauthorized, Code: "invalid_passkey", Detail: "That passkey was not accepted. Please try again."}

func (m *mfa) unseal(label, text string) []byte {
	sealed, _ := base64.RawURLEncoding.DecodeString(text)
	plain, _ := m.host.Keys().Unseal(label, sealed) // nil for anything but our own
	return plain
}

func (m *mfa) resume(r *http.Request, purpose string) (webauthn.SessionData, error) {
	var state ceremonyState
	if json.Unmarshal(m.unseal("mfa "+purpose, r.PostFormValue("state")), &state) != nil || !m.host.Now().Before(state.Expires) {
		return state.Session, errBadPasskey
	}
	return state.Session, nil
}

var challenges = store.Kind[struct{}]{Prefix: "challenge/", Format: 1}

// spendChallenge stops a replay, which a signature counter does not for synced passkeys.
func (m *mfa) spendChallenge(ctx context.Context, session webauthn.SessionData) error {
	err := m.store.Apply(ctx, challenges.Put(digest(session.Challenge), struct{}{}, m.host.Now().Add(2*ceremonyLifetime)).If(store.Absent))
	if errors.Is(err, store.ErrConflict) {
		return errBadPasskey
	}
	return err
}

// beginLogin asks for one of f's passkeys, or with nil for anyone's. It returns nil
// if none can be used here.
func (m *mfa) beginLogin(r *http.Request, f *factors) (*ceremony, error) {
	party, err := m.party(r)
	if err != nil || f != nil && len(holder{factors: f, site: party.Config.RPID}.WebAuthnCredentials()) == 0 {
		return nil, nil
	}
	var assertion *protocol.CredentialAssertion
	var session *webauthn.SessionData
	userID := ""
	if f == nil {
		assertion, session, err = party.BeginDiscoverableLogin(webauthn.WithUserVerification(protocol.VerificationRequired))
	} else {
		userID = f.UserID
		assertion, session, err = party.BeginLogin(holder{factors: f, site: party.Config.RPID}, webauthn.WithUserVerification(protocol.VerificationDiscouraged))
	}
	if err != nil {
		return nil, err
	}
	return newCeremony(m, "login "+userID, assertion.Response, session)
}

// finishLogin checks the answer to beginLogin, and returns whose passkey it was.
func (m *mfa) finishLogin(r *http.Request, userID string) (string, error) {
	party, partyErr := m.party(r)
	session, stateErr := m.resume(r, "login "+userID)
	answer, answerErr := protocol.ParseCredentialRequestResponseBytes([]byte(r.PostFormValue("credential")))
	if errors.Join(partyErr, stateErr, answerErr) != nil {
		return "", errBadPasskey
	}
	discovered := userID == ""
	if discovered {
		item, err := records.Get(r.Context(), m.store, string(answer.Response.UserHandle))
		if userID = item.Value.UserID; errors.Is(err, store.ErrNotFound) {
			return "", errBadPasskey
		} else if err != nil {
			return "", err
		}
	}
	err := m.update(r.Context(), userID, func(f *factors) (err error) {
		user := holder{factors: f, site: party.Config.RPID}
		var credential *webauthn.Credential
		if discovered {
			credential, err = party.ValidateDiscoverableLogin(func(_, _ []byte) (webauthn.User, error) { return user, nil }, session, answer)
		} else {
			credential, err = party.ValidateLogin(user, session, answer)
		}
		if err != nil || credential.Authenticator.CloneWarning {
			return errBadPasskey
		}
		used := &f.Passkeys[slices.IndexFunc(f.Passkeys, func(key passkey) bool { return bytes.Equal(key.Credential.ID, credential.ID) })]
		used.Credential, used.LastUsed = *credential, m.host.Now()
		return nil
	})
	if err != nil {
		return "", err
	}
	return userID, m.spendChallenge(r.Context(), session)
}

func (m *mfa) beginRegistration(r *http.Request, who dashboardauth.Principal, f *factors) (*ceremony, error) {
	party, err := m.party(r)
	if err != nil {
		return nil, nil
	}
	user := holder{f, party.Config.RPID, who.Username}
	creation, session, err := party.BeginRegistration(user,
		webauthn.WithResidentKeyRequirement(protocol.ResidentKeyRequirementPreferred),
		webauthn.WithExclusions(webauthn.Credentials(user.WebAuthnCredentials()).CredentialDescriptors()))
	if err != nil {
		return nil, err
	}
	return newCeremony(m, "registration "+who.SessionID, creation.Response, session)
}

func (m *mfa) finishRegistration(r *http.Request, who dashboardauth.Principal) (passkey, error) {
	party, partyErr := m.party(r)
	session, stateErr := m.resume(r, "registration "+who.SessionID)
	answer, answerErr := protocol.ParseCredentialCreationResponseBytes([]byte(r.PostFormValue("credential")))
	if errors.Join(partyErr, stateErr, answerErr) != nil {
		return passkey{}, errBadPasskey
	}
	credential, err := party.CreateCredential(holder{&factors{UserID: who.UserID}, party.Config.RPID, who.Username}, session, answer)
	if err != nil {
		return passkey{}, errBadPasskey
	}
	key := passkey{
		ID: digest(string(credential.ID))[:16], Name: fmt.Sprintf("%.60s", cmp.Or(strings.TrimSpace(r.PostFormValue("name")), "Passkey")),
		Site: party.Config.RPID, Created: m.host.Now(), Credential: *credential,
	}
	return key, m.spendChallenge(r.Context(), session)
}
