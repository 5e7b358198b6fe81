package accounts

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"
	"unicode"

	"github.com/dashauth/dashauth/dashboardauth/store"
)

// A Link ties an account to someone at an outside provider.
type Link struct {
	Provider string `json:"provider"`
	Subject  string `json:"subject"`
}

func (l Link) id() string { return l.Provider + "/" + l.Subject }

// An Applicant is someone whom an outside provider has identified.
type Applicant struct {
	Link
	Name        string `json:"name,omitempty"`  // at the provider
	Email       string `json:"email,omitempty"` // verified, or empty
	DisplayName string `json:"display_name,omitempty"`
	// TrustEmail lets the address stand for the person: they are linked to the
	// account that has it, and later logins may be linked to theirs.
	TrustEmail bool `json:"trust_email,omitempty"`
	// PlainName lets the address be the username without TrustEmail.
	PlainName bool      `json:"plain_name,omitempty"`
	Asked     time.Time `json:"asked"` // set when they start to wait
}

// ErrWaiting means that an applicant needs an administrator's approval.
var ErrWaiting = errors.New("waiting for approval")

// Anyone with an account at a provider can join the waiting list, so it is
// bounded. Someone who drops off it is back at their next login.
const (
	maxWaiting = 200
	waitFor    = 30 * 24 * time.Hour
)

var applicants = store.Kind[Applicant]{Prefix: "applicant/", Format: 1}

// tidy drops what an account cannot hold, since a provider's odd display name is
// no reason to turn someone away.
func (a Applicant) tidy() Applicant {
	a.Name, a.DisplayName = printable(strings.NewReplacer(",", " ", ":", " ").Replace(Fold(a.Name)), 100), printable(a.DisplayName, MaxNameLength)
	if checkEmail(a.Email) != nil {
		a.Email = ""
	}
	return a
}

func printable(text string, limit int) string {
	text = strings.Map(func(r rune) rune {
		if isHidden(r) {
			return -1
		}
		return r
	}, text)
	return strings.TrimSpace(strings.ToValidUTF8(text[:min(len(text), limit)], ""))
}

// usernames lists the names that the applicant's account could have, best first.
// A name that they chose themselves is never bare, so it cannot be a local user's
// or match a rule that was written for one.
func (a Applicant) usernames() []string {
	var names []string
	// Folding makes "straße.example" into "strasse.example", someone else's domain.
	if a.Email != "" && !strings.ContainsFunc(a.Email, func(r rune) bool { return r > unicode.MaxASCII || r == ':' || r == ',' }) {
		if a.TrustEmail || a.PlainName {
			names = append(names, a.Email)
		}
		names = append(names, a.Provider+":"+a.Email)
	} else if a.Name != "" && !strings.Contains(a.Name, "@") {
		names = append(names, a.Provider+":"+a.Name)
	}
	return append(names, a.Code())
}

// Username returns the name by which the applicant will most likely be known.
func (a Applicant) Username() string { return a.usernames()[0] }

// ByLink returns the account that is linked to someone at a provider.
func (d *Directory) ByLink(ctx context.Context, link Link) (Account, error) {
	return d.lookUp(ctx, byLink+link.id())
}

// Admit returns the applicant's account: the one that is linked to them, or else
// the one with their trusted email address, or else a new one. If they are not
// allowed by the provider's list, and no administrator has made or approved that
// account, they join the waiting list and the error is ErrWaiting.
//
// How tells what was done: "linked", "provisioned", or "" for a returning person.
func (d *Directory) Admit(ctx context.Context, a Applicant, allowed bool) (account Account, how string, err error) {
	a = a.tidy()
	account, how, err = d.settle(ctx, a, allowed)
	if errors.Is(err, ErrWaiting) {
		if err := d.wait(ctx, a); err != nil {
			return Account{}, "", err
		}
	} else if err == nil {
		if _, waited := applicants.Get(ctx, d.store, a.id()); waited == nil {
			err = d.Dismiss(ctx, a.Link)
		}
	}
	return account, how, err
}

func (d *Directory) settle(ctx context.Context, a Applicant, allowed bool) (account Account, how string, err error) {
	// A name that is taken may be a race with this person's own other login, so
	// each try starts with the lookup.
	for _, username := range slices.Repeat(a.usernames(), 2) {
		if account, err = d.ByLink(ctx, a.Link); errors.Is(err, ErrNotFound) {
			account, err = d.linkable(ctx, a)
			how = "linked"
		} else {
			how = ""
		}
		switch {
		case err != nil && !errors.Is(err, ErrNotFound), err == nil && account.Disabled:
			return account, "", err
		case !allowed && (err != nil || account.Provisional):
			return Account{}, "", ErrWaiting
		case err != nil:
			how = "provisioned"
			account, err = d.Create(ctx, Account{
				Username: username, Email: a.Email, EmailUntrusted: !a.TrustEmail || d.emailTaken(ctx, a.Email), DisplayName: a.DisplayName,
				Links: []Link{a.Link}, Provisional: true,
			})
		case how == "linked":
			account, err = d.Update(ctx, account.ID, func(account *Account) error {
				if !slices.Contains(account.Links, a.Link) {
					if account.PasswordHash == "" && len(account.Links) == 0 {
						account.Epoch++ // the invitation has been taken up, so its link stops
					}
					account.Links = append(account.Links, a.Link)
				}
				return nil
			})
		default:
			return d.follow(ctx, account, a), "", nil
		}
		if _, taken := errors.AsType[*InvalidError](err); !taken {
			break
		}
	}
	return account, how, err
}

// linkable returns the account that a first login may join. One that already has
// someone else from the same provider is not it: the address has changed hands.
func (d *Directory) linkable(ctx context.Context, a Applicant) (Account, error) {
	if !a.TrustEmail || a.Email == "" {
		return Account{}, ErrNotFound
	}
	account, err := d.ByEmail(ctx, a.Email)
	if err == nil && slices.ContainsFunc(account.Links, func(l Link) bool { return l.Provider == a.Provider && l != a.Link }) {
		return Account{}, ErrNotFound
	}
	return account, err
}

func (d *Directory) emailTaken(ctx context.Context, email string) bool {
	_, err := d.ByEmail(ctx, email)
	return !errors.Is(err, ErrNotFound)
}

// Follow keeps an account that a provider made up to date with it, so that an
// address that the person has given up links nobody else to their account. It does
// its best: the next login tries again.
func (d *Directory) Follow(ctx context.Context, a Applicant) {
	if account, err := d.ByLink(ctx, a.Link); err == nil {
		d.follow(ctx, account, a.tidy())
	}
}

func (d *Directory) follow(ctx context.Context, account Account, a Applicant) Account {
	if account.PasswordHash != "" || account.Links[0] != a.Link || account.Email == a.Email && account.DisplayName == a.DisplayName {
		return account
	}
	untrusted := account.EmailUntrusted
	if FoldEmail(account.Email) != FoldEmail(a.Email) {
		untrusted = !a.TrustEmail || d.emailTaken(ctx, a.Email)
	}
	updated, err := d.Update(ctx, account.ID, func(account *Account) error {
		account.Email, account.EmailUntrusted, account.DisplayName = a.Email, untrusted, a.DisplayName
		return nil
	})
	if err != nil {
		return account
	}
	return updated
}

func (d *Directory) wait(ctx context.Context, a Applicant) error {
	a.Asked = time.Now().UTC()
	if err := d.store.Apply(ctx, applicants.Put(a.id(), a, a.Asked.Add(waitFor))); err != nil {
		return err
	}
	waiting, err := d.Waiting(ctx)
	for _, oldest := range waiting[min(len(waiting), maxWaiting):] {
		err = errors.Join(err, d.Dismiss(ctx, oldest.Link))
	}
	return err
}

// Waiting returns those who wait for approval, the latest first.
func (d *Directory) Waiting(ctx context.Context) ([]Applicant, error) {
	var waiting []Applicant
	for item, err := range applicants.All(ctx, d.store, "", "") {
		if err != nil {
			return nil, err
		}
		waiting = append(waiting, item.Value)
	}
	slices.SortFunc(waiting, func(a, b Applicant) int { return b.Asked.Compare(a.Asked) })
	return waiting, nil
}

// Approve lets someone on the waiting list in from now on, whatever the
// provider's allow list says.
func (d *Directory) Approve(ctx context.Context, link Link) (Account, error) {
	item, err := applicants.Get(ctx, d.store, link.id())
	if err != nil {
		return Account{}, notFound(err)
	}
	account, _, err := d.settle(ctx, item.Value, true)
	if err == nil {
		account, err = d.Update(ctx, account.ID, func(account *Account) error {
			account.Provisional = false
			return nil
		})
	}
	if err != nil {
		return Account{}, err
	}
	return account, d.Dismiss(ctx, link)
}

// Dismiss takes someone off the waiting list.
func (d *Directory) Dismiss(ctx context.Context, link Link) error {
	return d.store.Apply(ctx, applicants.Delete(link.id()))
}

// Code is a short name for the link, for telling applicants apart.
func (l Link) Code() string { return l.Provider + ":" + shortDigest(l.Subject) }

func shortDigest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:8])
}
