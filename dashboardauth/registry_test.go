package dashboardauth_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"runtime"
	"sync"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

// boastful claims what it is told to, and has only the password method.
type boastful struct {
	*gatetest.Provider
	claims dashboardauth.Capability
}

func (b boastful) Capabilities() dashboardauth.Capability { return b.claims }

// fakeTokens accepts one token, for a subject named as the provider is.
type fakeTokens struct {
	name, token string
	scopes      []string
	before      gatetest.Hook
}

func (p *fakeTokens) Name() string                           { return p.name }
func (p *fakeTokens) DisplayName() string                    { return p.name }
func (p *fakeTokens) Capabilities() dashboardauth.Capability { return dashboardauth.SupportsToken }

func (p *fakeTokens) VerifyToken(ctx context.Context, token string) (dashboardauth.Identity, error) {
	if err := p.before.Run(ctx); err != nil || token == p.token {
		return dashboardauth.Identity{Subject: p.name, Scopes: p.scopes}, err
	}
	return dashboardauth.Identity{}, dashboardauth.ErrInvalidCredentials
}

func names(providers []dashboardauth.Provider) (list string) {
	for _, p := range providers {
		list += p.Name()
	}
	return list
}

func TestTheRegistryKeepsOrder(t *testing.T) {
	var r dashboardauth.Registry
	for _, p := range []dashboardauth.Provider{&gatetest.Provider{ID: "c"}, &fakeTokens{name: "a"}, &gatetest.Provider{ID: "b"}} {
		must.Do(t, r.Register(p))
	}
	must.Equal(t, "all", names(r.List()), "cab")
	must.Equal(t, "passwords", names(r.With(dashboardauth.SupportsPassword)), "cb")
	if p, ok := r.Get("a"); !ok || p.Name() != "a" {
		t.Errorf("Get = %v, %v", p, ok)
	}
	r.Clear()
	if _, ok := r.Get("a"); ok || len(r.List()) > 0 {
		t.Error("Clear left a provider")
	}
}

func TestTheRegistryRefusesDuplicatesAndFalseFlags(t *testing.T) {
	var r dashboardauth.Registry
	var wg sync.WaitGroup
	for i := range 20 {
		wg.Go(func() { _ = r.Register(&gatetest.Provider{ID: fmt.Sprint(i % 5)}) })
	}
	wg.Wait()
	must.Equal(t, "registered", len(r.List()), 5)

	fake := &gatetest.Provider{ID: "x"}
	must.Fail(t, r.Register(&gatetest.Provider{ID: "0"}), "two providers")
	must.Fail(t, r.Register(&gatetest.Provider{ID: "Has Spaces"}), "lower-case")
	must.Fail(t, r.Register(nil), "nil")
	must.Fail(t, r.Register(boastful{fake, 0}), "Capabilities must")
	must.Fail(t, r.Register(boastful{fake, dashboardauth.SupportsToken}), "lacks VerifyToken", "does not claim SupportsPassword")
	must.Fail(t, r.Register(boastful{fake, dashboardauth.SupportsPassword | dashboardauth.SupportsOAuth}), "lacks StartLogin")
}

func TestTheFirstYesWinsAndAFaultNeverAdmits(t *testing.T) {
	hang := make(chan struct{})
	defer close(hang)
	for name, fault := range map[string]func(context.Context) error{
		"outage":      func(context.Context) error { return dashboardauth.ErrUnavailable },
		"other error": func(context.Context) error { return errors.New("cannot bind with " + password) },
		"panic":       func(context.Context) error { panic("choked on " + password) },
		"exit":        func(context.Context) error { runtime.Goexit(); return nil },
		"hang":        func(context.Context) error { <-hang; return nil },
	} {
		t.Run(name, func(t *testing.T) {
			second, third := &gatetest.Provider{ID: "second"}, &gatetest.Provider{ID: "third"}
			site, first := start(t, dashboardauth.Config{Providers: []dashboardauth.Provider{second, third}, ProviderTimeout: 300 * time.Millisecond})
			site.Client().Login("alice", "wrong").Is(http.StatusUnauthorized)

			first.OnLogin.Set(fault)
			must.Equal(t, "provider", site.SignedIn("alice", password).Get("/").Seen().Principal.Provider, "second")
			must.Equal(t, "logins at the third", third.Logins.Load(), 1)
			answer := site.Client().Login("alice", "wrong").Is(http.StatusServiceUnavailable, "provider_unavailable")
			must.Equal(t, "cookies", answer.SetCookies(), "")
			must.Contain(t, site.Log.String(), "provider=fake")
			must.Lack(t, site.Log.String(), password)
		})
	}
}

func TestAnIdentityThatCouldMisleadIsRefused(t *testing.T) {
	site, fake := start(t, dashboardauth.Config{})
	fake.Identity.Username = "alice\r\nRemote-Groups: admin"
	site.Client().Login("alice", password).Is(http.StatusServiceUnavailable)
	must.Contain(t, site.Log.String(), "control character")
}
