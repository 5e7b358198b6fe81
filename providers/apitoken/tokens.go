package apitoken

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"iter"
	"slices"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

// Prefix starts every token, so that people and secret scanners know one.
const Prefix = "dashauth_"

const idLength = 12

// ErrNotFound means that there is no such token.
var ErrNotFound = errors.New("no such token")

// A Token describes a token. The secret itself is not kept.
type Token struct {
	ID      string    `json:"id"`   // set by Create; the part after Prefix
	Name    string    `json:"name"` // the caller's name, as in Remote-User; tokens may share one
	Scopes  []string  `json:"scopes,omitempty"`
	Created time.Time `json:"created"`
	Expires time.Time `json:"expires,omitzero"` // zero for never

	// LastUsed is right to within two minutes, and zero for never.
	LastUsed time.Time `json:"-"`
}

type record struct {
	Token
	// Hash is plain SHA-256. The secret has 260 random bits, so a slow hash would add nothing.
	Hash []byte `json:"hash"`
}

var (
	records = store.Kind[record]{Prefix: "token/", Format: 1}
	// The last use is apart, so that noting it neither races with a revocation nor
	// empties the gates' caches.
	uses = store.Kind[time.Time]{Prefix: "used/", Format: 1}
)

func hash(secret string) []byte {
	sum := sha256.Sum256([]byte(secret))
	return sum[:]
}

// Tokens creates, lists and revokes tokens. Every gate on the store sees a change
// within a second.
type Tokens struct{ store store.Store }

// In returns the tokens in a gate's store.
func In(s store.Store) Tokens { return Tokens{dashboardauth.PluginStore(s, name)} }

// Create stores a new token, and returns it with the one copy of its secret.
func (ts Tokens) Create(ctx context.Context, t Token) (_ Token, secret string, err error) {
	t.Name, t.Scopes = strings.TrimSpace(t.Name), slices.Compact(slices.Sorted(slices.Values(t.Scopes)))
	if err := accounts.CheckUsername(t.Name); err != nil {
		return Token{}, "", errors.New(strings.Replace(err.Error(), "username", "token's name", 1))
	}
	for _, scope := range t.Scopes {
		if err := dashboardauth.CheckScope(scope); err != nil {
			return Token{}, "", err
		}
	}
	t.ID, t.Created = strings.ToLower(rand.Text()[:idLength]), time.Now().UTC()
	secret = Prefix + t.ID + "_" + strings.ToLower(rand.Text()+rand.Text())
	if err := ts.store.Apply(ctx, records.Put(t.ID, record{t, hash(secret)}, time.Time{}).If(store.Absent)); err != nil {
		return Token{}, "", err
	}
	return t, secret, nil
}

// All yields the tokens in order of ID, expired ones too.
func (ts Tokens) All(ctx context.Context) iter.Seq2[Token, error] {
	return func(yield func(Token, error) bool) {
		for item, err := range records.All(ctx, ts.store, "", "") {
			if err == nil {
				used, _ := uses.Get(ctx, ts.store, item.ID) // absent if it was never used
				item.Value.LastUsed = used.Value
			}
			if !yield(item.Value.Token, err) {
				return
			}
		}
	}
}

// Revoke removes a token, and ends the requests that it has open.
func (ts Tokens) Revoke(ctx context.Context, id string) error {
	_, err := records.Get(ctx, ts.store, id)
	if errors.Is(err, store.ErrNotFound) {
		return ErrNotFound
	}
	return ts.store.Apply(ctx, records.Delete(id), uses.Delete(id))
}
