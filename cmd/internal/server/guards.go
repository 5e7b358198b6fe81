package server

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/keys"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

var (
	// keyProofs holds something sealed with the keys that go with the store.
	keyProofs = store.Kind[[]byte]{Prefix: "keys/", Format: 1}
	// Unfinished is in a store for as long as a restore or copy is filling it.
	Unfinished = store.Kind[struct{}]{Prefix: "unfinished/", Format: 1}
)

const proofID = "proof"

// ErrOtherKeys means that a store and a key file do not go together.
var ErrOtherKeys = errors.New("the database was written with other keys")

// CheckWhole refuses a store whose restore or copy was cut short.
func CheckWhole(ctx context.Context, s store.Store) error {
	_, err := Unfinished.Get(ctx, s, "")
	if err == nil {
		return errors.New(`a "dashauth store restore" or "copy" into this database did not finish; run it again`)
	}
	if errors.Is(err, store.ErrNotFound) {
		return nil
	}
	return err
}

// OpenKeys returns the keys that go with s, and makes them for a new store. With
// others, a replica or a restored server would turn everyone away without a word.
func (d Data) OpenKeys(ctx context.Context, s store.Store) (ring *keys.Ring, err error) {
	mismatch := fmt.Errorf("%s: %w; copy the key file from another replica or a backup. "+
		`If it is lost, "dashauth store rotate-keys --keep 0" starts afresh, without sessions, second factors or personal tokens`, d.KeyFile(), ErrOtherKeys)
	err = store.Retry(ctx, func() error {
		proof, err := keyProofs.Get(ctx, s, proofID)
		fresh := errors.Is(err, store.ErrNotFound)
		if err != nil && !fresh {
			return err
		}
		if _, err := os.Stat(d.KeyFile()); !fresh && errors.Is(err, fs.ErrNotExist) {
			return fmt.Errorf("the key file is missing: %w", mismatch)
		}
		if ring, err = keys.Open(d.KeyFile()); err != nil {
			return err
		}
		if fresh {
			return s.Apply(ctx, ProveKeys(ring).If(store.Absent))
		}
		if _, err := ring.Unseal(proofID, proof.Value); err != nil {
			return mismatch
		}
		return nil
	})
	return ring, err
}

// DemandsKeys reports whether s already goes with a key file.
func DemandsKeys(ctx context.Context, s store.Store) (bool, error) {
	_, err := keyProofs.Get(ctx, s, proofID)
	if errors.Is(err, store.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// ProveKeys makes a store demand the newest key of ring.
func ProveKeys(ring *keys.Ring) store.Op {
	return keyProofs.Put(proofID, ring.Seal(proofID, nil), time.Time{})
}
