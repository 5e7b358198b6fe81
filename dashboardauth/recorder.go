package dashboardauth

import (
	"context"
	"log/slog"
	"maps"
	"sync/atomic"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/internal/auditqueue"
)

// A recorder hands events to the audit sinks. Each sink has its own queue, so a
// stuck one costs the others nothing. Queues outlast reloads and lose no event
// to one.
type recorder struct {
	log    *slog.Logger
	now    func() time.Time
	queues atomic.Pointer[map[string]*auditqueue.Queue] // by the plugin that owns the sink
}

func (rec *recorder) all() map[string]*auditqueue.Queue {
	if queues := rec.queues.Load(); queues != nil {
		return *queues
	}
	return nil
}

func (rec *recorder) use(sinks map[string]audit.Sink) {
	queues := map[string]*auditqueue.Queue{}
	maps.Copy(queues, rec.all())
	for owner, queue := range queues {
		queue.SetSink(sinks[owner])
	}
	for owner, sink := range sinks {
		if sink != nil && queues[owner] == nil {
			queues[owner] = auditqueue.New(sink, rec.log, rec.now)
		}
	}
	rec.queues.Store(&queues)
}

func (rec *recorder) close() {
	for _, queue := range rec.all() {
		queue.Close()
	}
}

func (rec *recorder) record(e audit.Event) {
	for _, queue := range rec.all() {
		queue.Add(e)
	}
}

// recordRepeating is for events that a caller can cause without limit.
func (rec *recorder) recordRepeating(e audit.Event) {
	for _, queue := range rec.all() {
		queue.AddRepeating(e)
	}
}

// event starts an event about req and, if it is known, who made it.
func (req *request) event(kind audit.Kind, who *Principal, reason string) audit.Event {
	e := audit.Event{Kind: kind, IP: req.IP(), Path: req.path, Topic: req.topic, Reason: reason}
	if who != nil {
		e.Provider, e.Subject, e.UserID, e.Session = who.Provider, who.Username, who.UserID, who.SessionID
		e.Node, e.TokenID = who.Node, who.TokenID
	}
	return e
}

type eventKey struct{}

// noting returns a context from which events that arise deep in the session
// mechanism learn which request brought them about.
func (req *request) noting(ctx context.Context) context.Context {
	return context.WithValue(ctx, eventKey{}, req.event("", nil, ""))
}

func notedEvent(ctx context.Context) audit.Event {
	e, _ := ctx.Value(eventKey{}).(audit.Event)
	return e
}
