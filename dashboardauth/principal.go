package dashboardauth

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/accounts"
)

// A Principal is the person or service behind a request.
type Principal struct {
	// UserID is unique and never changes. Key an application's data by it.
	UserID      string
	Username    string // also in the Remote-User header
	Email       string // verified, or empty
	DisplayName string
	OrgID       string
	Provider    string
	AccountID   string // empty unless package accounts knows them

	Groups []string // all of them, even if Remote-Groups cannot hold all
	Roles  []string
	Scopes []string

	Node    string   // empty unless a worker's token was used
	Topics  []string // see [CheckEmit]
	TokenID string   // of a signed token

	SessionID    string    // empty unless a session cookie was used
	SessionHost  string    // if the cookie was handed off, the only host on which it counts
	SignedIn     time.Time // when the person proved who they are, for that session
	SecondFactor bool      // that session has passed one
	Expires      time.Time // zero if the credential does not expire
}

// HasRole reports whether p has the role.
func (p Principal) HasRole(role string) bool { return slices.Contains(p.Roles, role) }

type passKey struct{}

func passFrom(ctx context.Context) *pass {
	p, _ := ctx.Value(passKey{}).(*pass)
	return p
}

// PrincipalFrom returns who made the request whose context this is. It reports
// false if the gate asked for no credential, as on a public path.
func PrincipalFrom(ctx context.Context) (Principal, bool) {
	pass := passFrom(ctx)
	if pass == nil {
		return Principal{}, false
	}
	return pass.principal.clone(), true
}

// clone is for callers, since requests share a principal.
func (p Principal) clone() Principal {
	p.Groups, p.Roles, p.Scopes, p.Topics = slices.Clone(p.Groups), slices.Clone(p.Roles), slices.Clone(p.Scopes), slices.Clone(p.Topics)
	return p
}

// Reasons for which someone whom a provider accepts is still refused.
var (
	errAccountRemoved  = errors.New("user_removed")
	errAccountDisabled = errors.New("user_disabled")
	errNotAllowed      = errors.New("not_on_allow_list")
)

// people turns identities into principals.
type people struct {
	providers *stack
	accounts  *accounts.Directory
	admins    []string // folded
}

// principal also returns the epoch of the identity's account.
func (pp *people) principal(ctx context.Context, provider string, id Identity) (Principal, int, error) {
	if id.ActsFor != "" {
		return pp.owner(ctx, provider, id)
	}
	p := Principal{
		UserID: provider + ":" + id.Subject, Username: cmp.Or(strings.TrimSpace(id.Username), id.Subject),
		DisplayName: clip(id.DisplayName, accounts.MaxNameLength), Provider: provider,
		Groups: id.Groups, Roles: id.Roles, Scopes: id.Scopes, Expires: id.Expires,
	}
	if id.EmailVerified {
		p.Email = id.Email
	}

	var account accounts.Account
	var err error
	if id.AccountID == "" {
		p.Username, err = pp.freeName(ctx, provider, p.Username)
	} else if account, err = pp.account(ctx, provider, id); err == nil {
		p.UserID, p.AccountID, p.OrgID = account.ID, account.ID, account.OrgID
		p.Username, err = pp.accountName(ctx, account)
		p.Email, p.DisplayName = cmp.Or(account.Email, p.Email), cmp.Or(account.DisplayName, p.DisplayName)
		p.Groups, p.Roles = union(account.Groups, p.Groups), union(account.Roles, p.Roles)
	}
	if err != nil {
		return Principal{}, 0, err
	}
	p.DisplayName = cmp.Or(p.DisplayName, p.Username)
	if id.Node == "" && slices.Contains(pp.admins, accounts.Fold(p.Username)) {
		p.Roles = union(p.Roles, []string{accounts.RoleAdmin})
	}
	return p, account.Epoch, nil
}

// owner returns the principal of a personal token.
func (pp *people) owner(ctx context.Context, provider string, token Identity) (Principal, int, error) {
	vouching, id, err := provider, Identity{Subject: token.ActsFor, AccountID: token.ActsFor}, error(nil)
	if strings.Contains(token.ActsFor, ":") {
		vouching, id, err = pp.resolve(ctx, token.ActsFor)
	} else if a, getErr := pp.accounts.Get(ctx, token.ActsFor); getErr == nil && a.Provisional && len(a.Links) > 0 {
		// They are in by an allow list, which must go on having them.
		vouching, id.Subject, id.Email, id.EmailVerified = a.Links[0].Provider, a.Links[0].Subject, a.Email, a.Email != ""
	}
	if err != nil {
		return Principal{}, 0, err
	}
	id.ActsFor = ""
	p, epoch, err := pp.principal(ctx, vouching, id)
	if p.Provider, p.Expires, p.Scopes = provider, token.Expires, nil; p.HasRole(accounts.RoleAdmin) {
		p.Scopes = token.Scopes
	}
	return p, epoch, err
}

// resolve finds the provider that vouches for a user ID, which is "provider:subject"
// or an account's ID.
func (pp *people) resolve(ctx context.Context, userID string) (string, Identity, error) {
	provider, subject, listed := strings.Cut(userID, ":")
	members := slices.DeleteFunc(slices.Clone(pp.providers.all()), func(m *member) bool {
		_, resolves := m.Provider.(Resolver)
		return !resolves || listed && m.name != provider
	})
	if listed {
		userID = ""
	}
	f := pp.providers.first(ctx, members, "", func(ctx context.Context, p Provider) (Identity, error) {
		return p.(Resolver).Resolve(ctx, subject, userID)
	})
	return f.provider, f.identity, f.err
}

// account returns the identity's account, if that still lets them in.
func (pp *people) account(ctx context.Context, provider string, id Identity) (accounts.Account, error) {
	account, err := pp.accounts.Get(ctx, id.AccountID)
	switch m := pp.providers.member(provider); {
	case errors.Is(err, accounts.ErrNotFound):
		err = errAccountRemoved
	case err != nil:
	case account.Disabled:
		err = errAccountDisabled
	case account.Provisional && m != nil && m.can&SupportsOAuth != 0:
		var allowed bool
		if allowed, err = pp.providers.admits(ctx, m, id); err == nil && !allowed {
			err = errNotAllowed
		}
	}
	return account, err
}

// applicant describes someone whom an OAuth provider has identified.
func (pp *people) applicant(ctx context.Context, m *member, id Identity) (a accounts.Applicant, err error) {
	a = accounts.Applicant{Link: accounts.Link{Provider: m.name, Subject: id.Subject}, Name: id.Username, DisplayName: id.DisplayName}
	if id.EmailVerified {
		a.Email = id.Email
	}
	// Rules name people by address, so a second provider must not hand those out.
	first := pp.providers.with(SupportsOAuth)
	a.PlainName = len(first) > 0 && first[0] == m
	if admitter, ok := m.Provider.(Admitter); ok {
		a.TrustEmail, err = ask(ctx, pp.providers, m, "", func(context.Context) (bool, error) { return admitter.LinksByEmail(id), nil })
	}
	return a, err
}

// accountName gives way to a listed user, whom the accounts know nothing of.
func (pp *people) accountName(ctx context.Context, account accounts.Account) (string, error) {
	if account.PasswordHash != "" || len(account.Links) == 0 {
		return account.Username, nil
	}
	owner, err := pp.providers.nameOwner(ctx, account.Username)
	if owner != "" {
		return account.Links[0].Code(), err
	}
	return account.Username, err
}

// freeName keeps one provider's "alice" from passing for another's. Local names
// have no colon, so the qualified form cannot be anyone else's.
func (pp *people) freeName(ctx context.Context, provider, name string) (string, error) {
	owner, err := pp.providers.nameOwner(ctx, name)
	if err != nil || owner == provider || strings.HasPrefix(name, provider+":") {
		return name, err
	}
	if owner == "" && name != "-" && !strings.Contains(accounts.Fold(name), ":") {
		if _, err = pp.accounts.ByUsername(ctx, name); errors.Is(err, accounts.ErrNotFound) {
			return name, nil
		}
	}
	return provider + ":" + name, err
}

func union(a, b []string) []string {
	all := slices.Clone(a)
	for _, name := range b {
		if !slices.Contains(a, name) {
			all = append(all, name)
		}
	}
	return all
}

func clip(text string, limit int) string {
	return strings.ToValidUTF8(text[:min(len(text), limit)], "")
}
