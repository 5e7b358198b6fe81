package dashboardauth

import (
	"cmp"
	"context"
	"errors"
	"net/http"
	"sync"
	"time"
)

// ErrAccessEnded is the cause (see context.Cause) with which a request's context
// is cancelled when its credential stops working, or can no longer be checked.
var ErrAccessEnded = errors.New("dashauth: access has ended")

// watchEvery, added to the delay of the change feed, stays well under a second.
const watchEvery = 300 * time.Millisecond

// An access is a request that was let in, and on what grounds.
type access struct {
	edition *edition
	request *http.Request // as it came, before the application's copy was made
	pass    *pass
	call    bool
	lapsed  bool // the path has become public, so the pass is no longer checked
}

func (a *access) describe() request { return a.edition.pages.describe(a.request) }

// stands checks the access again if anything that it rests on has changed.
func (a *access) stands() bool {
	g := a.edition.gate
	current := g.current.Load()
	if current == a.edition && a.pass.holds(g.now()) {
		return true
	}
	req := current.pages.describe(a.request)
	req.ongoing, req.call = a.pass, a.call
	v := current.judge.decide(g.work.ctx, &req)
	if a.lapsed = v.pass == nil; !a.lapsed { // otherwise it is looked at again next time
		a.edition, a.pass = current, v.pass
	}
	return v.problem == nil
}

// A watch ends a long request when its access does.
type watch struct {
	mu    sync.Mutex
	timer *time.Timer // nil once stopped
}

func (a access) watch(end func()) *watch {
	w := new(watch)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.timer = time.AfterFunc(watchEvery, func() {
		if !a.stands() {
			end()
			return
		}
		w.mu.Lock()
		defer w.mu.Unlock()
		if w.timer != nil {
			w.timer.Reset(watchEvery)
		}
	})
	return w
}

func (w *watch) stop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.timer != nil {
		w.timer.Stop()
		w.timer = nil
	}
}

// A guardedContext carries a pass, and is cancelled when access ends. The watch
// starts only once someone asks about cancellation, since until then nobody
// could notice it, and many handlers never do.
type guardedContext struct {
	context.Context
	access access

	mu       sync.Mutex
	guarded  context.Context
	cancel   context.CancelCauseFunc
	watch    *watch
	released bool
	latest   *access // as CheckEmit last found it
}

func (c *guardedContext) guard() context.Context {
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.guarded != nil:
	case c.released || c.access.pass == nil:
		c.guarded = c.Context
	default:
		c.guarded, c.cancel = context.WithCancelCause(c.Context)
		c.watch = c.access.watch(func() { c.cancel(ErrAccessEnded) })
	}
	return c.guarded
}

func (c *guardedContext) Done() <-chan struct{} { return c.guard().Done() }
func (c *guardedContext) Err() error            { return c.guard().Err() }

func (c *guardedContext) Value(key any) any {
	if key == (passKey{}) {
		return c.access.pass
	}
	if key == (guardKey{}) {
		return c
	}
	c.mu.Lock()
	inner := c.guarded
	c.mu.Unlock()
	if inner == nil {
		inner = c.Context
	}
	return inner.Value(key)
}

type guardKey struct{}

// standing returns the access as it is now, or false if it has ended. It goes on
// working after the handler has returned, as a hijacked connection does.
func (c *guardedContext) standing() (access, bool) {
	c.mu.Lock()
	a := *cmp.Or(c.latest, &c.access)
	c.mu.Unlock()
	before := a
	if !a.stands() {
		return a, false
	}
	if a != before {
		c.mu.Lock()
		c.latest = new(a)
		c.mu.Unlock()
	}
	return a, true
}

// release is called when the handler has returned.
func (c *guardedContext) release() {
	c.mu.Lock()
	c.released = true
	watch, cancel := c.watch, c.cancel
	c.mu.Unlock()
	if watch != nil {
		watch.stop()
		cancel(nil)
	}
}
