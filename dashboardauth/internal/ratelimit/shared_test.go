package ratelimit_test

import (
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/internal/ratelimit"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/internal/must"
)

type newLimiter = func(now func() time.Time, limit int, length time.Duration) *ratelimit.Limiter[string]

func replicas(s store.Store, kind newLimiter) [2]*ratelimit.Limiter[string] {
	return [2]*ratelimit.Limiter[string]{kind(time.Now, 10, time.Minute).Share(s, "test"), kind(time.Now, 10, time.Minute).Share(s, "test")}
}

// admitted makes 30 attempts at once, on both replicas.
func admitted(t *testing.T, limiters [2]*ratelimit.Limiter[string], fail bool) int32 {
	var n atomic.Int32
	var attempts sync.WaitGroup
	for i := range 30 {
		attempts.Go(func() {
			if end, err := limiters[i%2].Begin(t.Context(), "key"); err == nil {
				n.Add(1)
				time.Sleep(100 * time.Millisecond)
				end(fail)
			}
		})
	}
	attempts.Wait()
	return n.Load()
}

func TestReplicasShareALimit(t *testing.T) {
	for regained, kind := range map[int32]newLimiter{10: ratelimit.NewWindow[string], 1: ratelimit.NewThrottle[string]} {
		synctest.Test(t, func(t *testing.T) {
			limiters := replicas(store.NewMemory(), kind)
			must.Equal(t, "successes", admitted(t, limiters, false), 30)
			must.Equal(t, "failures", admitted(t, limiters, true), 10)
			must.Equal(t, "room on either", limiters[0].HasRoom("key") || limiters[1].HasRoom("key"), false)
			time.Sleep(58 * time.Second)
			must.Equal(t, "within the minute", admitted(t, limiters, false), 0)
			time.Sleep(3 * time.Second)
			must.Equal(t, "after it", admitted(t, limiters, true), regained)
		})
	}
}

func TestAnAttemptThatNeverEndsCountsAndALostStoreAdmitsNone(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := store.NewMemory()
		must.Get(replicas(s, ratelimit.NewWindow[string])[0].Begin(t.Context(), "key"))(t)
		time.Sleep(40 * time.Second)
		limiters := replicas(s, ratelimit.NewWindow[string])
		must.Equal(t, "failures left", admitted(t, limiters, true), 9)
		must.Do(t, s.Close())
		_, err := limiters[0].Begin(t.Context(), "other")
		if _, limited := errors.AsType[*ratelimit.LimitedError](err); err == nil || limited {
			t.Errorf("got %v, want the store's error", err)
		}
	})
}

func TestAttemptsThatNeverEndAreRepaidNoSoonerThanFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := store.NewMemory()
		for range 10 {
			must.Get(replicas(s, ratelimit.NewThrottle[string])[0].Begin(t.Context(), "key"))(t)
		}
		time.Sleep(2*time.Minute + time.Second)
		must.Equal(t, "regained", admitted(t, replicas(s, ratelimit.NewThrottle[string]), true), 2)
	})
}
