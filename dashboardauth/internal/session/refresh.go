package session

import (
	"context"
	"errors"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/store"
)

// maxRetryPause is how long a provider that is down is left in peace.
const maxRetryPause = 5 * time.Second

// leaseTime is how long one process has to ask the provider and store the answer.
func (k *Keeper) leaseTime() time.Duration { return k.RefreshTimeout + 5*time.Second }

// overdue handles a session whose provider must be asked again. It returns
// without error only if the session may go on under its outage grace, and then
// says until when.
func (v *visit) overdue(ctx context.Context, now time.Time) (time.Time, error) {
	r := &v.family.Refresh
	leased := now.Before(r.LeasedUntil)
	graceEnds := r.OutageSince.Add(v.OutageGrace)
	inGrace := !r.OutageSince.IsZero() && now.Before(graceEnds)

	switch {
	case !leased && !v.asked && !now.Before(r.RetryAt):
		// The answer to an earlier lease was never stored, and may have been no.
		unanswered := !r.LeasedUntil.IsZero()
		r.LeasedUntil = now.Add(v.leaseTime())
		// If the request could be cancelled between the write and its answer,
		// the lease would be held with nobody asking.
		if err := v.save(context.WithoutCancel(ctx)); !errors.Is(err, errAgain) {
			if unanswered {
				return time.Time{}, err
			}
			return v.excuse(err, now)
		}
		done, family := make(chan struct{}), *v.family
		v.asked, v.asking = true, done
		v.Go(func() {
			defer close(done)
			v.refresh(context.WithoutCancel(ctx), &family)
		})
		return time.Time{}, v.await(ctx, 400*time.Millisecond)
	case leased && inGrace:
		return earliest(graceEnds, r.LeasedUntil), nil
	case leased:
		// Rereading while we wait also notices a logout.
		v.pause = min(2*v.pause+5*time.Millisecond, 200*time.Millisecond)
		return time.Time{}, v.await(ctx, v.pause)
	case inGrace:
		return earliest(graceEnds, r.RetryAt), nil
	default:
		return time.Time{}, ErrOutage
	}
}

func (v *visit) await(ctx context.Context, limit time.Duration) error {
	select {
	case <-v.asking:
		v.asking = nil
	case <-time.After(limit):
	case <-ctx.Done():
		return ctx.Err()
	}
	return errAgain
}

// refresh asks the provider, under the lease, and stores its answer.
func (k *Keeper) refresh(ctx context.Context, f *Family) {
	ctx, cancel := context.WithTimeout(ctx, k.leaseTime())
	defer cancel()
	identity, answer := k.Authority.Refresh(ctx, f)
	if cause, ok := errors.AsType[Cause](answer); ok {
		k.Authority.Refreshed(ctx, f, errors.Join(answer, k.End(ctx, f, cause)))
		return
	}
	// The provider may have replaced its own token, and this is the only copy,
	// so a store that fails is given until the end of the lease.
	for {
		err := k.record(ctx, f.ID, identity, answer)
		if errors.Is(err, ErrNoSession) && answer == nil {
			f.Identity = identity
			k.Authority.Orphaned(ctx, f)
			return
		}
		if err == nil || errors.Is(err, ErrNoSession) || ctx.Err() != nil {
			k.Authority.Refreshed(ctx, f, errors.Join(answer, err))
			return
		}
		if !errors.Is(err, store.ErrConflict) {
			time.Sleep(100 * time.Millisecond)
		}
	}
}

func (k *Keeper) record(ctx context.Context, id string, identity Identity, answer error) error {
	f, version, err := k.load(ctx, id)
	if err != nil {
		return err
	}
	now := k.Now()
	if answer == nil {
		identity.SignedIn = f.Identity.SignedIn // the person has proved nothing
		f.Identity, f.Refresh = identity, refresh{Checked: now}
	} else {
		f.Refresh = refresh{
			Checked:     f.Refresh.Checked,
			OutageSince: earliest(now, f.Refresh.OutageSince),
			RetryAt:     now.Add(min(maxRetryPause, k.AccessTTL)),
		}
	}
	return k.Store.Apply(ctx, k.put(f).If(version))
}
