package cli

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"text/tabwriter"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/plugins/mfa"
)

// userID returns what the store knows a name by. Someone without an account is a
// listed user, or is given as "provider:subject".
func (w *workspace) userID(name string) (string, error) {
	account, err := accounts.NewDirectory(w.store).ByUsername(w.ctx, name)
	switch {
	case err != nil && !errors.Is(err, accounts.ErrNotFound), err == nil && !w.isListed(name):
		return account.ID, err
	case strings.Contains(name, ":"):
		return name, nil
	}
	return "password:" + accounts.Fold(name), nil
}

type sessionCommands struct {
	storageFlags
	User   string        `help:"Only this user's sessions."`
	List   sessionList   `cmd:"" help:"List the sessions."`
	Revoke sessionRevoke `cmd:"" help:"End a session, or with --user all of someone's."`
}

func (c *sessionCommands) each(inv *invocation, visit func(*workspace, dashboardauth.Session) error) error {
	return c.open(inv, mustExist, func(w *workspace) (err error) {
		var query dashboardauth.SessionQuery
		if c.User != "" {
			if query.UserID, err = w.userID(c.User); err != nil {
				return err
			}
		}
		for session, err := range dashboardauth.StoredSessions(inv.ctx, w.store, query) {
			if err == nil {
				err = visit(w, session)
			}
			if err != nil {
				return err
			}
		}
		return nil
	})
}

type sessionList struct{}

func (sessionList) Run(inv *invocation, parent *sessionCommands) error {
	table := tabwriter.NewWriter(inv.stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ID\tUSER\tPROVIDER\tADDRESS\tSIGNED IN\tLAST USED")
	if err := parent.each(inv, func(_ *workspace, s dashboardauth.Session) error {
		_, err := fmt.Fprintf(table, "%s\t%s\t%s\t%s\t%s\t%s\n", s.ID, s.Username, s.Provider, s.IP, moment(s.Created), moment(s.LastSeen))
		return err
	}); err != nil {
		return err
	}
	return table.Flush()
}

type sessionRevoke struct {
	ID string `arg:"" optional:"" name:"id" help:"As \"session list\" shows it."`
}

func (c *sessionRevoke) Run(inv *invocation, parent *sessionCommands) error {
	if c.ID == "" && parent.User == "" {
		return errors.New("give a session's ID, or --user")
	}
	result := errors.New(`there is no such session; "dashauth session list" shows them`)
	err := parent.each(inv, func(w *workspace, s dashboardauth.Session) error {
		if c.ID != "" && s.ID != c.ID {
			return nil
		}
		if result = dashboardauth.DeleteSession(inv.ctx, w.store, s); result != nil {
			return result
		}
		return w.done(audit.Event{Kind: audit.Revoke, Provider: s.Provider, Subject: s.Username, UserID: s.UserID, Session: s.ID, Reason: "ended_by_admin"},
			fmt.Sprintf("Ended the session %s of %s.", s.ID, s.Username))
	})
	return cmp.Or(err, result)
}

type userResetMFA struct{ username }

func (c *userResetMFA) Run(inv *invocation, parent *userCommands) error {
	return parent.open(inv, mustExist, func(w *workspace) error {
		factors := mfa.In(w.store)
		id, err := w.userID(c.Username)
		if err != nil {
			return err
		}
		if enrolled, err := factors.Enrolled(inv.ctx, id); err != nil || !enrolled {
			return cmp.Or(err, fmt.Errorf("no user %q has a second factor in %s", c.Username, w.place()))
		}
		if err := factors.Reset(inv.ctx, id); err != nil {
			return err
		}
		// The lost device may still have a session.
		for s, err := range dashboardauth.StoredSessions(inv.ctx, w.store, dashboardauth.SessionQuery{UserID: id}) {
			if err == nil {
				err = dashboardauth.DeleteSession(inv.ctx, w.store, s)
			}
			if err != nil {
				return err
			}
		}
		return w.done(audit.Event{Kind: audit.FactorRemoved, Subject: c.Username, UserID: id, Reason: "reset"}, "Removed the second factors and sessions of "+c.Username+".")
	})
}
