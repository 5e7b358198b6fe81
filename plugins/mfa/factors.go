package mfa

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"strings"
	"time"
	"unicode"

	"github.com/go-webauthn/webauthn/webauthn"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

// factors is all that one user has enrolled. It is one record, so that using a code
// up is one conditional write.
type factors struct {
	UserID string `json:"user_id"`

	TOTP     []byte `json:"totp,omitempty"` // the secret, sealed
	LastStep int64  `json:"last_step,omitempty"`
	// Recovery has the SHA-256 of each unused code. With 120 random bits they need no slow hash.
	Recovery []string  `json:"recovery,omitempty"`
	Passkeys []passkey `json:"passkeys,omitempty"`
}

type passkey struct {
	ID         string              `json:"id"`
	Name       string              `json:"name"`
	Site       string              `json:"site"` // the relying party's ID
	Created    time.Time           `json:"created"`
	LastUsed   time.Time           `json:"last_used,omitzero"`
	Credential webauthn.Credential `json:"credential"`
}

func (f *factors) enrolled() bool { return f.TOTP != nil || len(f.Passkeys) > 0 }

// The record's key is also the user handle of passkeys, which must not show a name.
var records = store.Kind[factors]{Prefix: "user/", Format: 1}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:])
}

// vault reads and changes factors.
type vault struct{ store store.Store }

func (v vault) get(ctx context.Context, userID string) (store.Item[factors], error) {
	item, err := records.Get(ctx, v.store, digest(userID))
	if item.Value.UserID = userID; errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return item, err
}

func (v vault) update(ctx context.Context, userID string, change func(*factors) error) error {
	return store.Retry(ctx, func() error {
		item, err := v.get(ctx, userID)
		if err == nil {
			err = change(&item.Value)
		}
		if err != nil {
			return err
		}
		if !item.Value.enrolled() { // recovery codes go with the last factor
			return v.store.Apply(ctx, records.Delete(digest(userID)).If(item.Version))
		}
		return v.store.Apply(ctx, records.Put(digest(userID), item.Value, time.Time{}).If(item.Version))
	})
}

func (v vault) Enrolled(ctx context.Context, userID string) (bool, error) {
	item, err := v.get(ctx, userID)
	return item.Value.enrolled(), err
}

func (v vault) Reset(ctx context.Context, userID string) error {
	return v.store.Apply(ctx, records.Delete(digest(userID)))
}

// In returns the second factors in a gate's store, for commands that work without a gate.
func In(s store.Store) dashboardauth.SecondFactor { return vault{dashboardauth.PluginStore(s, name)} }

const recoveryLength = 24

// newRecoveryCodes replaces the codes, and returns the one readable copy.
func (f *factors) newRecoveryCodes() (codes []string) {
	f.Recovery = nil
	for range 10 {
		code := strings.ToLower(rand.Text()[:recoveryLength])
		f.Recovery = append(f.Recovery, digest(f.UserID+" "+code))
		codes = append(codes, code[:4]+"-"+code[4:8]+"-"+code[8:12]+"-"+code[12:16]+"-"+code[16:20]+"-"+code[20:])
	}
	return codes
}

// tidyCode drops the spaces and dashes with which codes are shown and typed.
func tidyCode(typed string) string {
	return strings.ToLower(strings.Join(strings.FieldsFunc(typed, func(r rune) bool { return r == '-' || unicode.IsSpace(r) }), ""))
}
