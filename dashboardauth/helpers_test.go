package dashboardauth_test

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/internal/gatetest"
)

const (
	password   = gatetest.Password
	navigation = gatetest.Navigation
)

// start runs a gate whose first provider is a fake named "fake".
func start(t testing.TB, cfg dashboardauth.Config) (*gatetest.Site, *gatetest.Provider) {
	t.Helper()
	fake := &gatetest.Provider{ID: "fake"}
	cfg.Providers = append([]dashboardauth.Provider{fake}, cfg.Providers...)
	return gatetest.Start(t, cfg), fake
}

func from(ip string) string { return "X-Forwarded-For: " + ip }

// plugin makes a plugin of a function.
type plugin struct {
	name    string
	install func(*dashboardauth.Host)
}

func (p plugin) Name() string { return p.name }

func (p plugin) Install(h *dashboardauth.Host) error {
	p.install(h)
	return nil
}

// A faultyStore counts its uses and can be switched off.
type faultyStore struct {
	store.Store
	down atomic.Bool
	full atomic.Bool // only writes fail
	uses atomic.Int32
}

func (s *faultyStore) use() error {
	if s.uses.Add(1); s.down.Load() {
		return errors.New("the disk is gone")
	}
	return nil
}

func (s *faultyStore) Get(ctx context.Context, key string) (store.Record, error) {
	if err := s.use(); err != nil {
		return store.Record{}, err
	}
	return s.Store.Get(ctx, key)
}

func (s *faultyStore) Apply(ctx context.Context, ops ...store.Op) error {
	if err := s.use(); err != nil {
		return err
	}
	if s.full.Load() {
		return errors.New("the disk is full")
	}
	return s.Store.Apply(ctx, ops...)
}

func (s *faultyStore) Watch(ctx context.Context, report func([]string)) error {
	return s.Store.Watch(ctx, func(keys []string) {
		if !s.down.Load() {
			report(keys)
		}
	})
}
