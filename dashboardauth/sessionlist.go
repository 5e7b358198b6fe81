package dashboardauth

import (
	"context"
	"errors"
	"iter"

	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/internal/session"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

// A SessionQuery chooses sessions. They come in order of ID.
type SessionQuery struct {
	UserID string // default: everyone's
	After  string // an ID to continue from
}

// Sessions yields sessions of the gate.
func (h *Host) Sessions(ctx context.Context, q SessionQuery) iter.Seq2[Session, error] {
	keeper := h.e.sessions.keeper
	return func(yield func(Session, error) bool) {
		for f, err := range keeper.Live(ctx, q.UserID, q.After) {
			var s Session
			if err == nil {
				s = sessionOf(f, keeper.Deadline(f))
			}
			if !yield(s, err) {
				return
			}
		}
	}
}

// EndSession ends a session, if there is one with that ID. The reason is for the
// audit log.
func (h *Host) EndSession(ctx context.Context, id, reason string) error {
	keeper := h.e.sessions.keeper
	f, err := keeper.Get(ctx, id)
	if err == nil {
		return keeper.End(ctx, f, session.Cause(reason))
	}
	if errors.Is(err, session.ErrNoSession) {
		return nil
	}
	return err
}

// StoredSessions yields the sessions in a store, for commands that work without a
// gate. Their identities have no State.
func StoredSessions(ctx context.Context, s store.Store, q SessionQuery) iter.Seq2[Session, error] {
	return func(yield func(Session, error) bool) {
		for f, err := range session.Stored(ctx, s, q.UserID, q.After) {
			var stored Session
			if err == nil && f.Identity.AccountID != "" {
				// A gate deletes such a session only when it next meets it.
				account, err := accounts.NewDirectory(s).Get(ctx, f.Identity.AccountID)
				if errors.Is(err, accounts.ErrNotFound) || err == nil && account.Epoch != f.Epoch {
					continue
				}
			}
			if err == nil {
				f.Identity.State = nil
				stored = sessionOf(f, f.Expires)
			}
			if !yield(stored, err) {
				return
			}
		}
	}
}

// DeleteSession ends a session without a gate, and so without telling its provider.
// Every gate on the store notices within a second.
func DeleteSession(ctx context.Context, s store.Store, ended Session) error {
	return session.Delete(ctx, s, ended.ID, ended.UserID)
}
