package dashboardauth

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"sync"
)

// A Registry holds providers in the order in which they are asked. It is safe
// for concurrent use, and its zero value is empty and ready.
type Registry struct {
	mu      sync.RWMutex
	members []*member // replaced, never changed in place
	changed func()
}

var nameShape = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,31}$`)

func checkName(kind, name string) error {
	if !nameShape.MatchString(name) {
		return fmt.Errorf(`the %s name %q must have 1 to 32 lower-case letters, digits, "-" or "_"`, kind, name)
	}
	return nil
}

// Register adds p after the others. It refuses a name that is taken, and
// capability flags that disagree with p's methods.
func (r *Registry) Register(p Provider) error {
	if p == nil {
		return errors.New("a provider is nil")
	}
	m := &member{Provider: p, name: p.Name(), can: p.Capabilities()}
	if err := errors.Join(checkName("provider", m.name), checkCapabilities(m)); err != nil {
		return err
	}
	return r.update(func(members []*member) ([]*member, error) {
		if find(members, m.name) != nil {
			return nil, fmt.Errorf("two providers are named %q", m.name)
		}
		return append(slices.Clone(members), m), nil
	})
}

func checkCapabilities(m *member) error {
	if m.can == 0 || m.can&^(SupportsOAuth|SupportsPassword|SupportsToken) != 0 {
		return fmt.Errorf("provider %q: Capabilities must return SupportsOAuth, SupportsPassword, SupportsToken or a combination", m.name)
	}
	var errs []error
	agree := func(flag Capability, flagName string, has bool, methods string) {
		if claims := m.can&flag != 0; claims && !has {
			errs = append(errs, fmt.Errorf("provider %q claims %s but lacks %s", m.name, flagName, methods))
		} else if has && !claims {
			errs = append(errs, fmt.Errorf("provider %q has %s but does not claim %s", m.name, methods, flagName))
		}
	}
	_, has := m.Provider.(OAuthProvider)
	agree(SupportsOAuth, "SupportsOAuth", has, "StartLogin and CompleteLogin")
	_, has = m.Provider.(PasswordProvider)
	agree(SupportsPassword, "SupportsPassword", has, "CompletePasswordLogin")
	_, has = m.Provider.(TokenProvider)
	agree(SupportsToken, "SupportsToken", has, "VerifyToken")
	return errors.Join(errs...)
}

// Get returns the provider of that name.
func (r *Registry) Get(name string) (Provider, bool) {
	if m := r.member(name); m != nil {
		return m.Provider, true
	}
	return nil, false
}

// List returns all providers, in order.
func (r *Registry) List() []Provider { return r.With(0) }

// With returns, in order, the providers that have all the given capabilities.
func (r *Registry) With(c Capability) []Provider {
	var providers []Provider
	for _, m := range r.with(c) {
		providers = append(providers, m.Provider)
	}
	return providers
}

// Clear removes all providers.
func (r *Registry) Clear() {
	_ = r.update(func([]*member) ([]*member, error) { return nil, nil })
}

func (r *Registry) update(change func([]*member) ([]*member, error)) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	members, err := change(r.members)
	if err != nil {
		return err
	}
	r.members = members
	if r.changed != nil {
		r.changed()
	}
	return nil
}

func (r *Registry) all() []*member {
	r.mu.RLock()
	defer r.mu.RUnlock()
	return r.members
}

func (r *Registry) with(c Capability) []*member {
	return slices.DeleteFunc(slices.Clone(r.all()), func(m *member) bool { return m.can&c != c })
}

func (r *Registry) member(name string) *member { return find(r.all(), name) }

func find(members []*member, name string) *member {
	if i := slices.IndexFunc(members, func(m *member) bool { return m.name == name }); i >= 0 {
		return members[i]
	}
	return nil
}
