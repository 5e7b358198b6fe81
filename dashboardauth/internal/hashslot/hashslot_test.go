package hashslot

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashauth/dashauth/internal/must"
)

// This test is inside the package because it must know when the line is full.
func TestAFloodIsCappedAndAFamiliarLoginGoesFirst(t *testing.T) {
	var started atomic.Int32
	var wg sync.WaitGroup
	release := make(chan struct{})
	for i := range slots + maxWaiting {
		wg.Go(func() { _ = Do(t.Context(), func() { started.Add(1); <-release }) })
		if i == slots-1 {
			must.Eventually(t, "the slots to fill", func() bool { return int(started.Load()) == slots })
		}
	}
	must.Eventually(t, "the line to fill", func() bool { return strangers.waiting.Load() == maxWaiting })
	must.Equal(t, "hashes at once", int(started.Load()), slots)
	must.Equal(t, "past the line", Do(t.Context(), func() {}), ErrBusy)

	ahead := make(chan int32, 1)
	wg.Go(func() { _ = Do(Familiar(t.Context()), func() { ahead <- started.Load() }) })
	must.Eventually(t, "the familiar login", func() bool { return running.waiting.Load() == 1 })
	release <- struct{}{}
	must.Equal(t, "strangers served before the familiar login", int(<-ahead), slots)
	close(release)
	wg.Wait()

	gone, cancel := context.WithCancel(t.Context())
	cancel()
	if err := Do(gone, func() { t.Error("hashed for a caller who left") }); !errors.Is(err, context.Canceled) {
		t.Error(err)
	}
}

func TestOnlyAFloodMakesTheSlotRest(t *testing.T) {
	defer func(r, s chan struct{}) { running.taken, strangers.taken = r, s }(running.taken, strangers.taken)
	const work = 10 * time.Millisecond
	for logins, rests := range map[int]int{floodAt: 0, floodAt + 5: 5} {
		synctest.Test(t, func(t *testing.T) {
			running.taken, strangers.taken = make(chan struct{}, 1), make(chan struct{}, 1)
			var wg sync.WaitGroup
			began := time.Now()
			for range logins {
				wg.Go(func() { must.Do(t, Do(t.Context(), func() { time.Sleep(work) })) })
			}
			wg.Wait()
			must.Equal(t, "time taken", time.Since(began), time.Duration(logins+rests)*work)
		})
	}
}
