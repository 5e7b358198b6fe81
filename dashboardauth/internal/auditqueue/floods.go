package auditqueue

import (
	"sync"

	"github.com/dashauth/dashauth/dashboardauth/audit"
)

// Bounds for one tick of the queue.
const (
	writtenPerSource = 10
	maxSources       = 100
)

// A source is what the events of one flood have in common. The path is left
// out because the caller chooses it.
type source struct {
	kind                          audit.Kind
	provider, subject, ip, reason string
}

type floods struct {
	mu     sync.Mutex
	counts map[source]int
	kinds  map[audit.Kind]int // sources seen, so that one kind cannot crowd out another
}

// absorb counts e and reports whether that is all that should be done with it.
func (f *floods) absorb(e audit.Event) bool {
	key := source{e.Kind, e.Provider, e.Subject, e.IP, e.Reason}
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.counts == nil {
		f.counts, f.kinds = map[source]int{}, map[audit.Kind]int{}
	}
	count := f.counts[key]
	if count == 0 {
		if f.kinds[e.Kind]++; f.kinds[e.Kind] > maxSources {
			key = source{kind: e.Kind, reason: "many_sources"}
			count = max(f.counts[key], writtenPerSource)
		}
	}
	f.counts[key] = count + 1
	return count >= writtenPerSource
}

// drain hands out one summary for each flood and starts counting afresh.
func (f *floods) drain(add func(audit.Event)) {
	f.mu.Lock()
	counts := f.counts
	f.counts = nil
	f.mu.Unlock()
	for key, count := range counts {
		if count > writtenPerSource {
			add(audit.Event{
				Kind: key.kind, Provider: key.provider, Subject: key.subject, IP: key.ip, Reason: key.reason,
				Count: count - writtenPerSource,
			})
		}
	}
}
