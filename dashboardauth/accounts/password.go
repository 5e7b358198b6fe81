package accounts

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	_ "embed"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/dashauth/dashauth/dashboardauth/passhash"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

// commonPasswords has, between line ends and in lower case, the entries of eight
// characters or more in passwords.json of @zxcvbn-ts/language-common 4.2.0 (MIT).
// That list is drawn from Mark Burnett's ten million passwords, which he placed in
// the public domain. It is searched as text, so it takes no heap.
//
//go:embed common-passwords.txt
var commonPasswords string

// CheckPassword says, as an [*InvalidError], why password will not do for a person
// who is choosing one. It may be none of their names.
func CheckPassword(password string, names ...string) error {
	password = norm.NFC.String(password)
	fault, folded := "", strings.ToLower(password)
	switch {
	case utf8.RuneCountInString(password) < 8:
		fault = "the password must have at least 8 characters"
	case len(password) > passhash.MaxPasswordLength:
		fault = fmt.Sprintf("the password is longer than %d bytes", passhash.MaxPasswordLength)
	case strings.Contains(commonPasswords, "\n"+folded+"\n"):
		fault = "the password is one of the most common ones, which guessers try first"
	case strings.Index((folded + folded)[1:], folded) < min(4, len(folded)-1):
		fault = "the password only repeats a few characters"
	case slices.ContainsFunc(append(names, "dashauth"), func(name string) bool { return Fold(name) == Fold(password) }):
		fault = "the password is a name that a guesser would know"
	default:
		return nil
	}
	return &InvalidError{errors.New(fault)}
}

// SetPassword checks and hashes a new password for the account as it was read,
// which ends its sessions and password links. If the password has changed since, or
// the account was disabled, the error is ErrNotFound.
func (d *Directory) SetPassword(ctx context.Context, account Account, password string) (Account, error) {
	if err := CheckPassword(password, account.Username, account.Email); err != nil {
		return Account{}, err
	}
	hash, err := passhash.New(ctx, password)
	if err != nil {
		return Account{}, err
	}
	return d.Update(ctx, account.ID, func(now *Account) error {
		if now.Epoch != account.Epoch || now.Disabled {
			return ErrNotFound
		}
		now.PasswordHash = hash.Encoded()
		return nil
	})
}

// A passwordLink is good while its account has the epoch and address that it had.
// So setting a password spends it and all its siblings in one step.
type passwordLink struct {
	Account string    `json:"account"`
	Epoch   int       `json:"epoch"`
	Email   string    `json:"email,omitempty"`
	Expires time.Time `json:"expires"`
}

var passwordLinks = store.Kind[passwordLink]{Prefix: "password-link/", Format: 1}

func linkID(token string) string {
	sum := sha256.Sum256([]byte(token))
	return hex.EncodeToString(sum[:])
}

// NewPasswordLink returns a token with which the account's password can be set,
// once. Only its hash is stored.
func (d *Directory) NewPasswordLink(ctx context.Context, account Account, expires time.Time) (token string, err error) {
	token = strings.ToLower(rand.Text())
	return token, d.store.Apply(ctx, passwordLinks.Put(linkID(token), passwordLink{account.ID, account.Epoch, account.Email, expires}, expires))
}

// ByPasswordLink returns the account of a token that is good at the time now, to be
// given to SetPassword. It spends nothing.
func (d *Directory) ByPasswordLink(ctx context.Context, token string, now time.Time) (Account, error) {
	item, err := passwordLinks.Get(ctx, d.store, linkID(token))
	if err != nil {
		return Account{}, notFound(err)
	}
	link := item.Value
	account, err := d.Get(ctx, link.Account)
	if err == nil && (account.Disabled || account.Epoch != link.Epoch || account.Email != link.Email || !now.Before(link.Expires)) {
		return Account{}, ErrNotFound
	}
	return account, err
}
