package store

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"
)

var errClosed = errors.New("store: closed")

// NewMemory returns a store that lasts as long as the process.
func NewMemory() Store {
	return &memory{records: map[string]Record{}, folders: map[string]map[string]bool{}, watchers: map[*watcher]bool{}}
}

type memory struct {
	mu      sync.RWMutex
	records map[string]Record // nil once closed
	// folders has the keys by their part before the first slash, so that listing a
	// few records does not cost as much as there are sessions.
	folders  map[string]map[string]bool
	version  Version
	sweepAt  int // the size at which expired records are next removed
	watchers map[*watcher]bool
}

type watcher struct{ pending []string }

func expired(rec Record, now time.Time) bool {
	return !rec.Expires.IsZero() && !now.Before(rec.Expires)
}

func (m *memory) usable(ctx context.Context) error {
	if m.records == nil {
		return errClosed
	}
	return ctx.Err()
}

func (m *memory) live(key string) (Record, bool) {
	rec, ok := m.records[key]
	if !ok || expired(rec, time.Now()) {
		return Record{}, false
	}
	return rec, true
}

func (m *memory) Get(ctx context.Context, key string) (Record, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(ctx); err != nil {
		return Record{}, err
	}
	rec, ok := m.live(key)
	if !ok {
		return Record{}, ErrNotFound
	}
	rec.Value = bytes.Clone(rec.Value)
	return rec, nil
}

func (m *memory) List(ctx context.Context, prefix, after string, limit int) ([]Record, error) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	if err := m.usable(ctx); err != nil {
		return nil, err
	}
	var keys []string
	candidates := maps.Keys(m.records)
	if folder, _, ok := strings.Cut(prefix, "/"); ok {
		candidates = maps.Keys(m.folders[folder])
	}
	for key := range candidates {
		if key > after && strings.HasPrefix(key, prefix) {
			keys = append(keys, key)
		}
	}
	slices.Sort(keys)
	var page []Record
	for _, key := range keys {
		if len(page) >= limit {
			break
		}
		if rec, ok := m.live(key); ok {
			rec.Value = bytes.Clone(rec.Value)
			page = append(page, rec)
		}
	}
	return page, nil
}

func (m *memory) Apply(ctx context.Context, ops ...Op) error {
	if err := Validate(ops); err != nil {
		return err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if err := m.usable(ctx); err != nil {
		return err
	}
	for _, op := range ops {
		if rec, _ := m.live(op.Key); op.Conditional && rec.Version != op.Version {
			return ErrConflict
		}
	}
	m.version++
	for _, op := range ops {
		if op.Delete {
			m.remove(op.Key)
		} else {
			m.put(Record{op.Key, bytes.Clone(op.Value), m.version, op.Expires.Truncate(time.Millisecond)})
		}
		for w := range m.watchers {
			w.pending = append(w.pending, op.Key)
		}
	}
	m.sweep()
	return nil
}

func (m *memory) put(rec Record) {
	folder, _, _ := strings.Cut(rec.Key, "/")
	if m.folders[folder] == nil {
		m.folders[folder] = map[string]bool{}
	}
	m.records[rec.Key], m.folders[folder][rec.Key] = rec, true
}

func (m *memory) remove(key string) {
	folder, _, _ := strings.Cut(key, "/")
	delete(m.records, key)
	if delete(m.folders[folder], key); len(m.folders[folder]) == 0 {
		delete(m.folders, folder)
	}
}

// sweep drops expired records each time the map has doubled, which keeps the
// cost per write constant without a goroutine.
func (m *memory) sweep() {
	if len(m.records) < m.sweepAt {
		return
	}
	now := time.Now()
	for key, rec := range m.records {
		if expired(rec, now) {
			m.remove(key)
		}
	}
	m.sweepAt = 2*len(m.records) + 64
}

func (m *memory) Watch(ctx context.Context, report func(keys []string)) error {
	w := new(watcher)
	m.mu.Lock()
	m.watchers[w] = true
	m.mu.Unlock()
	defer func() {
		m.mu.Lock()
		defer m.mu.Unlock()
		delete(m.watchers, w)
	}()

	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for {
		m.mu.Lock()
		keys, err := w.pending, m.usable(ctx)
		w.pending = nil
		m.mu.Unlock()
		if err != nil {
			return err
		}
		report(keys)
		select {
		case <-tick.C:
		case <-ctx.Done():
		}
	}
}

func (m *memory) Close() error {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.records = nil
	return nil
}
