package dashboardauth

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/store"
)

// A voucher stands for a session or a login, once and briefly.
type voucher struct {
	Session string    `json:"session"`
	Expires time.Time `json:"expires"`

	Host string `json:"host,omitempty"` // the only one on which it counts

	// For a hand-off or a pending login:
	Sealed []byte `json:"sealed,omitempty"`
	Proof  string `json:"proof,omitempty"`
	Next   string `json:"next,omitempty"`
}

// vouchers of one kind are stored under the hashes of their codes.
type vouchers struct {
	kind  store.Kind[voucher]
	store store.Store
	now   func() time.Time
}

func newVouchers(g *Gate, prefix string) vouchers {
	return vouchers{store.Kind[voucher]{Prefix: prefix, Format: 1}, g.store, g.now}
}

func hexDigest(text string) string {
	sum := digestOf(text)
	return hex.EncodeToString(sum[:])
}

func newCode() string { return strings.ToLower(rand.Text()) }

func (vs vouchers) issue(ctx context.Context, code string, v voucher, lifetime time.Duration) error {
	v.Expires = vs.now().Add(lifetime)
	return vs.store.Apply(ctx, vs.kind.Put(hexDigest(code), v, v.Expires))
}

var errNoVoucher = errors.New("unknown, used or expired")

func (vs vouchers) peek(ctx context.Context, code string) (voucher, error) {
	item, err := vs.kind.Get(ctx, vs.store, hexDigest(code))
	return vs.checked(item.Value, err)
}

// redeem succeeds for one caller, however many race.
func (vs vouchers) redeem(ctx context.Context, code string) (voucher, error) {
	item, err := vs.kind.Get(ctx, vs.store, hexDigest(code))
	if err == nil {
		err = vs.store.Apply(ctx, vs.kind.Delete(item.ID).If(item.Version))
	}
	return vs.checked(item.Value, err)
}

func (vs vouchers) checked(v voucher, err error) (voucher, error) {
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrConflict) || err == nil && !vs.now().Before(v.Expires) {
		err = errNoVoucher
	}
	return v, err
}
