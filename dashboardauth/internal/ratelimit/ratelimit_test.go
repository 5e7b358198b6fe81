package ratelimit_test

import (
	"errors"
	"net/netip"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"pgregory.net/rapid"

	"github.com/dashauth/dashauth/dashboardauth/internal/ratelimit"
	"github.com/dashauth/dashauth/internal/must"
)

func TestTheWindowIsExact(t *testing.T) {
	must.Hold(t, 200, func(t *rapid.T) {
		now := time.Unix(0, 0)
		limiter := ratelimit.NewWindow[int](func() time.Time { return now }, 10, time.Minute)
		var failures []time.Time
		for range 100 {
			now = now.Add(time.Duration(rapid.IntRange(0, 8).Draw(t, "seconds")) * time.Second)
			var wait time.Duration
			if n := len(failures); n >= 10 {
				wait = max(failures[n-10].Add(time.Minute).Sub(now), 0)
			}
			end, err := limiter.Begin(t.Context(), 1)
			if limited, ok := errors.AsType[*ratelimit.LimitedError](err); ok != (wait > 0) || ok && limited.RetryAfter != wait {
				t.Fatalf("got %v, want a wait of %v", err, wait)
			}
			if err == nil {
				failed := rapid.IntRange(0, 4).Draw(t, "outcome") < 4
				end(failed)
				if failed {
					failures = append(failures, now)
				}
			}
		}
	})
}

func TestParallelGuessesStopAtTheLimitAndParallelSuccessesDoNot(t *testing.T) {
	for failed, want := range map[bool]int32{true: 10, false: 100} {
		synctest.Test(t, func(t *testing.T) {
			limiter := ratelimit.NewWindow[int](time.Now, 10, time.Minute)
			var admitted atomic.Int32
			var wg sync.WaitGroup
			for range 100 {
				wg.Go(func() {
					if end, err := limiter.Begin(t.Context(), 1); err == nil {
						admitted.Add(1)
						time.Sleep(time.Second)
						end(failed)
					}
				})
			}
			wg.Wait()
			must.Equal(t, "admitted", admitted.Load(), want)
		})
	}
}

func TestTheThrottleRefillsAndForgetsTheOldestKey(t *testing.T) {
	now := time.Unix(0, 0)
	limiter := ratelimit.NewThrottle[int](func() time.Time { return now }, 2, 10*time.Second)
	guess := func(key int) error {
		end, err := limiter.Begin(t.Context(), key)
		if err == nil {
			end(true)
		}
		return err
	}
	must.Do(t, errors.Join(guess(0), guess(0)))
	must.Fail(t, guess(0), "retry in 10s")
	now = now.Add(10 * time.Second)
	must.Do(t, guess(0))
	must.Fail(t, guess(0))
	for key := range 50_000 {
		must.Do(t, guess(key+1))
	}
	must.Do(t, guess(0))
}

func TestAnIPv6ClientIsItsSlash64(t *testing.T) {
	for addr, want := range map[string]string{"2001:db8:1:2:3:4:5:6": "2001:db8:1:2::", "192.0.2.7": "192.0.2.7"} {
		must.Equal(t, addr, ratelimit.Network(netip.MustParseAddr(addr)).String(), want)
	}
}
