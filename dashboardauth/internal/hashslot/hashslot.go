// Package hashslot caps how much of the process's CPU goes to password hashing,
// so that a flood of guesses leaves room for people who are signed in. The cap
// is global because the CPU is.
package hashslot

import (
	"context"
	"errors"
	"runtime"
	"sync/atomic"
	"time"
)

const (
	maxWaiting = 256
	maxWait    = 5 * time.Second
	// floodAt is a line of strangers that no one address can make.
	floodAt = 16
)

// ErrBusy means that no slot came free in time.
var ErrBusy = errors.New("too many passwords are being checked at once")

var (
	slots     = max(1, runtime.GOMAXPROCS(0)/2)
	running   = queue{taken: make(chan struct{}, slots)}
	strangers = queue{taken: make(chan struct{}, slots)}
)

type familiarKey struct{}

// Familiar marks a login from an address that has signed in to the account
// before. It skips the line in which strangers wait.
func Familiar(ctx context.Context) context.Context {
	return context.WithValue(ctx, familiarKey{}, true)
}

// Do runs hash when a slot is free.
func Do(ctx context.Context, hash func()) error {
	ctx, cancel := context.WithTimeoutCause(ctx, maxWait, ErrBusy)
	defer cancel()
	var worked time.Duration
	if ctx.Value(familiarKey{}) == nil {
		if err := strangers.enter(ctx); err != nil {
			return err
		}
		// In a flood the strangers' slot rests as long as it has worked. On two CPUs
		// they would otherwise have half of them.
		defer func() {
			if strangers.waiting.Load() < floodAt {
				strangers.leave()
			} else {
				time.AfterFunc(worked, strangers.leave)
			}
		}()
	}
	if err := running.enter(ctx); err != nil {
		return err
	}
	defer running.leave()
	began := time.Now()
	hash()
	worked = time.Since(began)
	return nil
}

type queue struct {
	taken   chan struct{}
	waiting atomic.Int32
}

func (q *queue) enter(ctx context.Context) error {
	defer q.waiting.Add(-1)
	if q.waiting.Add(1) > maxWaiting {
		return ErrBusy
	}
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	select {
	case q.taken <- struct{}{}:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (q *queue) leave() { <-q.taken }
