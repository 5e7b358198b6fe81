package dashboardauth

import (
	"context"
	"slices"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth/store"
)

// PluginStore returns the part of s that [Host.Store] gives the named plugin, for
// commands that work on the store without a gate.
func PluginStore(s store.Store, name string) store.Store { return namespace{s, "plugin/" + name + "/"} }

// A namespace is the part of a store under one prefix.
type namespace struct {
	whole  store.Store
	prefix string
}

func (n namespace) Get(ctx context.Context, key string) (store.Record, error) {
	rec, err := n.whole.Get(ctx, n.prefix+key)
	rec.Key = strings.TrimPrefix(rec.Key, n.prefix)
	return rec, err
}

func (n namespace) List(ctx context.Context, prefix, after string, limit int) ([]store.Record, error) {
	page, err := n.whole.List(ctx, n.prefix+prefix, n.prefix+after, limit)
	for i := range page {
		page[i].Key = strings.TrimPrefix(page[i].Key, n.prefix)
	}
	return page, err
}

func (n namespace) Apply(ctx context.Context, ops ...store.Op) error {
	if err := store.Validate(ops); err != nil {
		return err
	}
	ops = slices.Clone(ops)
	for i := range ops {
		ops[i].Key = n.prefix + ops[i].Key
	}
	return n.whole.Apply(ctx, ops...)
}

func (n namespace) Watch(ctx context.Context, report func(keys []string)) error {
	return n.whole.Watch(ctx, func(keys []string) {
		var own []string
		for _, key := range keys {
			if key, ok := strings.CutPrefix(key, n.prefix); ok {
				own = append(own, key)
			}
		}
		report(own)
	})
}

// Close does nothing: the store is not the plugin's to close.
func (n namespace) Close() error { return nil }
