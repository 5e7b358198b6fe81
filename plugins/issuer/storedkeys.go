package issuer

import (
	"context"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

// A storedKey is a key that the issuer generated.
type storedKey struct {
	Public   jose.JSONWebKey `json:"public"`
	Sealed   []byte          `json:"sealed"`   // PKCS #1
	Lifetime time.Duration   `json:"lifetime"` // the longest of any token that it signed
	Retired  time.Time       `json:"retired,omitzero"`
}

// keyList holds one record, with the newest key first.
var keyList = store.Kind[[]storedKey]{Prefix: "keys/", Format: 1}

const keyListID = "signing"

func (k storedKey) label() string { return name + "/key/" + k.Public.KeyID }

// loadKeys leaves out the keys whose last token has expired.
func loadKeys(ctx context.Context, s store.Store, now time.Time) ([]storedKey, store.Version, error) {
	item, err := keyList.Get(ctx, s, keyListID)
	if errors.Is(err, store.ErrNotFound) {
		err = nil
	}
	return slices.DeleteFunc(item.Value, func(k storedKey) bool {
		return !k.Retired.IsZero() && now.After(k.Retired.Add(k.Lifetime+time.Minute))
	}), item.Version, err
}

// RotateKey makes the gates of a store sign with a new key. With overlap, the old
// keys verify until their tokens have expired. It does not affect Config.Keys.
func RotateKey(ctx context.Context, s store.Store, overlap bool) error {
	s = dashboardauth.PluginStore(s, name)
	return store.Retry(ctx, func() error {
		keys, version, err := loadKeys(ctx, s, time.Now())
		if err != nil {
			return err
		}
		if !overlap {
			keys = nil
		}
		return s.Apply(ctx, keyList.Put(keyListID, retire(keys, time.Now()), time.Time{}).If(version))
	})
}

func retire(keys []storedKey, now time.Time) []storedKey {
	if len(keys) > 0 && keys[0].Retired.IsZero() {
		keys[0].Retired = now.UTC()
	}
	return keys
}

type storedKeys struct {
	host     *dashboardauth.Host
	lifetime time.Duration

	mu     sync.Mutex
	parsed jose.JSONWebKey // the last one that signed
}

// public leaves out a key whose seal the gate's keys no longer open, since those
// are dropped after a leak.
func (s *storedKeys) public(ctx context.Context) (public []jose.JSONWebKey, _ error) {
	keys, _, err := loadKeys(ctx, s.host.Store(), s.host.Now())
	for _, key := range keys {
		if _, err := s.host.Keys().Unseal(key.label(), key.Sealed); err == nil {
			public = append(public, key.Public)
		}
	}
	return public, err
}

func (s *storedKeys) signing(ctx context.Context) (jose.JSONWebKey, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	err := store.Retry(ctx, func() error {
		keys, version, err := loadKeys(ctx, s.host.Store(), s.host.Now())
		if err != nil {
			return err
		}
		switch usable := len(keys) > 0 && keys[0].Retired.IsZero() && s.open(keys[0]); {
		case usable && keys[0].Lifetime >= s.lifetime:
			return nil
		case usable:
			keys[0].Lifetime = s.lifetime
		default:
			fresh, err := s.generate()
			if err != nil {
				return err
			}
			keys = slices.Insert(retire(keys, s.host.Now()), 0, fresh)
		}
		return s.host.Store().Apply(ctx, keyList.Put(keyListID, keys, time.Time{}).If(version))
	})
	return s.parsed, err
}

// open makes key the parsed one, if it can.
func (s *storedKeys) open(key storedKey) bool {
	if s.parsed.KeyID == key.Public.KeyID {
		return true
	}
	der, err := s.host.Keys().Unseal(key.label(), key.Sealed)
	if err != nil {
		return false
	}
	private, err := x509.ParsePKCS1PrivateKey(der)
	if err == nil {
		s.parsed, err = named(private)
	}
	return err == nil
}

func (s *storedKeys) generate() (storedKey, error) {
	private, err := rsa.GenerateKey(rand.Reader, keyBits)
	if err != nil {
		return storedKey{}, err
	}
	s.parsed, err = named(private)
	key := storedKey{Public: s.parsed.Public(), Lifetime: s.lifetime}
	key.Sealed = s.host.Keys().Seal(key.label(), x509.MarshalPKCS1PrivateKey(private))
	return key, err
}
