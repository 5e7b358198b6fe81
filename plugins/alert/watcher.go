package alert

import (
	"context"
	"sync"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
)

// A watcher is the sink that decides when to alert.
type watcher struct {
	cfg   Config
	now   func() time.Time
	start func(func(context.Context))
	hook  *webhook

	mu             sync.Mutex
	recent         []failure // within the window; fewer than the threshold
	total          int       // of recent's counts
	bursts, reuses lane
}

type failure struct {
	seen  time.Time
	event audit.Event
}

// A lane paces one kind of alert, so that a flood of one cannot hide the other.
type lane struct {
	alert   kind
	pending *message // what the next message will say
	busy    bool     // sending, or cooling down
}

func (w *watcher) Write(e audit.Event) error {
	e.Count = max(e.Count, 1)
	w.mu.Lock()
	defer w.mu.Unlock()
	switch e.Kind {
	case audit.RefreshReuse:
		w.report(&w.reuses, e)
	case audit.LoginFailure, audit.LoginRateLimited, audit.TokenAuthFailure, audit.TicketRejected:
		// The name is left behind: people type passwords into that field.
		w.count(audit.Event{Time: e.Time, Kind: e.Kind, IP: e.IP, Count: e.Count})
	}
	return nil
}

func (w *watcher) count(e audit.Event) {
	now := w.now()
	for len(w.recent) > 0 && now.Sub(w.recent[0].seen) >= w.cfg.Window {
		w.total -= w.recent[0].event.Count
		w.recent = w.recent[1:]
	}
	w.recent, w.total = append(w.recent, failure{now, e}), w.total+e.Count
	if w.total >= w.cfg.Threshold || w.bursts.pending != nil {
		for _, f := range w.recent {
			w.report(&w.bursts, f.event)
		}
		w.recent, w.total = nil, 0
	}
}

func (w *watcher) report(l *lane, e audit.Event) {
	if l.pending == nil {
		l.pending = &message{Alert: l.alert, Site: w.cfg.Site, Events: map[audit.Kind]int{}}
	}
	l.pending.add(e)
	if !l.busy {
		l.busy = true
		w.start(func(ctx context.Context) { w.run(ctx, l) })
	}
}

// run sends until a cool-down passes with nothing to tell. Closing the gate cuts
// the cool-down short, so that what it held back is still sent.
func (w *watcher) run(ctx context.Context, l *lane) {
	for m := w.take(l); m != nil; m = w.take(l) {
		closing := ctx.Err() != nil
		if w.hook.send(ctx, m); closing {
			return
		}
		pause(ctx, w.cfg.Cooldown)
	}
}

func (w *watcher) take(l *lane) *message {
	w.mu.Lock()
	defer w.mu.Unlock()
	m := l.pending
	l.pending, l.busy = nil, m != nil
	return m
}

// pause reports whether d passed before ctx ended.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
