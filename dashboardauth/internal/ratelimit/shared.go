package ratelimit

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/store"
)

// abandonAfter is when an attempt that never ended, because its process or the
// store went away, counts as a failure.
const abandonAfter = 30 * time.Second

// A tally is one key's failures and running attempts, on all replicas.
type tally struct {
	Failures []time.Time          `json:"failures,omitempty"` // of a window
	Repaid   time.Time            `json:"repaid,omitzero"`    // when a throttle is full again
	Running  map[string]time.Time `json:"running,omitempty"`
}

// A ledger keeps a limiter's tallies in a store.
type ledger struct {
	store   store.Store
	tallies store.Kind[tally]
	now     func() time.Time
	policy
}

// Share makes l keep its counts in s too, under name, so that its limit holds for
// all processes together. Begin then also fails when the store does. Call it before use.
func (l *Limiter[K]) Share(s store.Store, name string) *Limiter[K] {
	l.shared = &ledger{s, store.Kind[tally]{Prefix: "limit/" + name + "/", Format: 1}, l.now, l.policy}
	return l
}

func (l *Limiter[K]) beginShared(ctx context.Context, key K, endHere func(bool)) (func(bool), error) {
	sum := sha256.Sum256(fmt.Append(nil, key))
	id, attempt := hex.EncodeToString(sum[:16]), rand.Text()
	// A caller who hangs up must not leave an attempt running.
	writing := context.WithoutCancel(ctx)
	for waited := 0; ; waited++ {
		err := l.shared.update(writing, id, func(t *tally, now time.Time) error {
			room, wait := l.shared.room(t, now)
			switch {
			case room < 1:
				return &LimitedError{wait}
			case room <= len(t.Running):
				return errCrowded
			}
			t.Running[attempt] = now
			return nil
		})
		if errors.Is(err, errCrowded) && waited < 100 && ctx.Err() == nil {
			time.Sleep(50 * time.Millisecond)
			continue
		}
		if limited, ok := errors.AsType[*LimitedError](err); ok {
			l.block(key, limited.RetryAfter)
		} else if errors.Is(err, errCrowded) {
			err = &LimitedError{time.Second}
		}
		if err != nil {
			endHere(false)
			return nil, err
		}
		return func(failed bool) {
			// If this is lost, the attempt is abandoned, and so counts.
			_ = l.shared.update(writing, id, func(t *tally, now time.Time) error {
				if _, running := t.Running[attempt]; running && failed {
					l.shared.fail(t, now)
				}
				delete(t.Running, attempt)
				return nil
			})
			endHere(failed)
		}, nil
	}
}

var errCrowded = errors.New("running attempts might use up the allowance")

func (l *ledger) update(ctx context.Context, id string, change func(*tally, time.Time) error) error {
	return store.Retry(ctx, func() error {
		item, err := l.tallies.Get(ctx, l.store, id)
		if err != nil && !errors.Is(err, store.ErrNotFound) {
			return err
		}
		t, now := item.Value, l.now()
		running := map[string]time.Time{}
		for _, attempt := range slices.Sorted(maps.Keys(t.Running)) {
			if began := t.Running[attempt]; now.Sub(began) < abandonAfter {
				running[attempt] = began
			} else {
				l.fail(&t, began)
			}
		}
		t.Running, t.Failures = running, slices.DeleteFunc(t.Failures, func(at time.Time) bool { return now.Sub(at) >= l.length })
		if err := change(&t, now); err != nil {
			return err
		}
		if len(t.Running)+len(t.Failures) == 0 && !t.Repaid.After(now) {
			return l.store.Apply(ctx, l.tallies.Delete(id).If(item.Version))
		}
		keep := l.length + abandonAfter
		if l.refills { // each running attempt may yet have to be repaid
			keep += time.Duration(len(t.Running)) * l.length
		}
		return l.store.Apply(ctx, l.tallies.Put(id, t, later(t.Repaid, now).Add(keep)).If(item.Version))
	})
}

func (l *ledger) room(t *tally, now time.Time) (int, time.Duration) {
	if l.refills {
		spare := time.Duration(l.burst)*l.length - max(t.Repaid.Sub(now), 0)
		return int(spare / l.length), l.length - spare
	}
	if len(t.Failures) < l.burst {
		return l.burst - len(t.Failures), 0
	}
	return 0, slices.MinFunc(t.Failures, time.Time.Compare).Add(l.length).Sub(now)
}

func (l *ledger) fail(t *tally, at time.Time) {
	if l.refills {
		t.Repaid = later(t.Repaid, at).Add(l.length)
	} else {
		t.Failures = append(t.Failures, at)
	}
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
