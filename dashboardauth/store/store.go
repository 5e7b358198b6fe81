// Package store is the contract for everything dashauth remembers: versioned
// records under keys, with expiry and a change feed. The core and the plugins
// share it. The package also holds the in-memory implementation, and imports
// only the standard library.
package store

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"
	"unicode/utf8"
)

// Limits that every store enforces, so that data fits any other store.
const (
	MaxKeyLength   = 1024
	MaxValueLength = 1 << 20
)

var (
	// ErrNotFound means that no live record has the key.
	ErrNotFound = errors.New("record not found")
	// ErrConflict means that a condition of a batch did not hold, and so
	// nothing was written.
	ErrConflict = errors.New("record changed in the meantime")
	// ErrNewerFormat means that a later release wrote the data. It is left
	// as it is.
	ErrNewerFormat = errors.New("written by a newer release of dashauth")
)

// A Store keeps records. Its methods are safe for concurrent use. A record
// past its expiry is absent for every purpose. Package storetest checks an
// implementation against this contract.
type Store interface {
	// Get returns the record under key, or ErrNotFound.
	Get(ctx context.Context, key string) (Record, error)

	// List returns up to limit records whose keys start with prefix and sort
	// after the key after, in byte order. An empty after starts at the
	// beginning.
	List(ctx context.Context, prefix, after string, limit int) ([]Record, error)

	// Apply carries out all of ops or none. It returns ErrConflict if a
	// condition fails. In a persistent store, a nil result means that the
	// batch survives a crash.
	Apply(ctx context.Context, ops ...Op) error

	// Watch reports the keys that any process writes or deletes, until ctx
	// ends or it can no longer promise to miss none. It always returns an
	// error. The first call of report means that the feed is established.
	// From then on report is called at least four times a second, with no
	// keys if nothing changed, and never concurrently. Expiry is not
	// reported. The function must be quick and must not use the store.
	Watch(ctx context.Context, report func(keys []string)) error

	// Close releases the store. Later calls fail.
	Close() error
}

// A Version identifies one write of a key. It is never reused for that key,
// even after a delete.
type Version int64

// Absent is the version of a key that has no record.
const Absent Version = 0

// A Record is a value under a key.
type Record struct {
	Key     string
	Value   []byte
	Version Version
	Expires time.Time // kept to the millisecond; zero means never
}

// An Op is one write or delete of a batch. Build one with [Put] or [Delete].
type Op struct {
	Key     string
	Value   []byte
	Expires time.Time
	Delete  bool

	// If Conditional is set, the batch fails unless the key is at Version.
	Conditional bool
	Version     Version

	err error // a value that a Kind could not encode
}

// Put writes value under key until expires, or for good if that is zero.
func Put(key string, value []byte, expires time.Time) Op {
	return Op{Key: key, Value: value, Expires: expires}
}

// Delete removes key. An absent key is no error.
func Delete(key string) Op { return Op{Key: key, Delete: true} }

// If makes the whole batch depend on the key being at version v.
func (op Op) If(v Version) Op {
	op.Conditional, op.Version = true, v
	return op
}

// Validate reports why a batch cannot be applied to any store. Every
// implementation of Apply calls it first.
func Validate(ops []Op) error {
	seen := make(map[string]bool, len(ops))
	for _, op := range ops {
		switch {
		case op.err != nil:
			return op.err
		case op.Key == "" || len(op.Key) > MaxKeyLength:
			return fmt.Errorf("store: a key must have 1 to %d bytes, not %d", MaxKeyLength, len(op.Key))
		case !utf8.ValidString(op.Key) || strings.ContainsRune(op.Key, 0):
			return errors.New("store: a key must be UTF-8 text without NUL")
		case len(op.Value) > MaxValueLength:
			return fmt.Errorf("store: a value may have %d bytes, not %d", MaxValueLength, len(op.Value))
		case seen[op.Key]:
			return fmt.Errorf("store: a batch names the key %q twice", op.Key)
		}
		seen[op.Key] = true
	}
	return nil
}
