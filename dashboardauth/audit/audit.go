// Package audit describes what a gate records, writes it as JSON lines, and
// reads and verifies those. It imports nothing of the gate.
package audit

import (
	"encoding/json"
	"io"
	"sync"
	"time"
)

// A Kind names what happened. A plugin may add its own.
type Kind string

// The kinds of event that the gate and its commands record.
const (
	LoginStart           Kind = "login_start"
	LoginSuccess         Kind = "login_success"
	LoginFailure         Kind = "login_failure"
	LoginRateLimited     Kind = "login_rate_limited"
	Logout               Kind = "logout"
	RefreshSuccess       Kind = "refresh_success"
	RefreshFailure       Kind = "refresh_failure"
	RefreshReuse         Kind = "refresh_reuse"
	Revoke               Kind = "revoke"
	SessionVerifyFailure Kind = "session_verify_failure"
	TicketMinted         Kind = "ws_ticket_minted"
	TicketRejected       Kind = "ws_ticket_rejected"
	TokenAuthSuccess     Kind = "token_auth_success"
	TokenAuthFailure     Kind = "token_auth_failure"
	UnauthorizedAccess   Kind = "unauthorized_access"
	TokenIssued          Kind = "token_issued"
	TokenVerified        Kind = "token_verified"
	TokenExpired         Kind = "token_expired"
	RateFlagged          Kind = "rate_flagged"

	UserAdded        Kind = "user_added"
	UserApproved     Kind = "user_approved"
	IdentityLinked   Kind = "identity_linked"
	UserDisabled     Kind = "user_disabled"
	UserEnabled      Kind = "user_enabled"
	UserRemoved      Kind = "user_removed"
	PasswordChanged  Kind = "password_changed"
	TokenCreated     Kind = "token_created"
	TokenRevoked     Kind = "token_revoked"
	ConfigReloaded   Kind = "config_reloaded"
	UserChanged      Kind = "user_changed"
	FactorAdded      Kind = "second_factor_added"
	FactorRemoved    Kind = "second_factor_removed"
	PasswordLinkMade Kind = "password_link_made"
	KeysRotated      Kind = "keys_rotated"

	// Dropped stands for Count events that a sink was too slow or broken to take.
	Dropped Kind = "audit_dropped"
)

// An Event is one line of the audit log. It never holds a secret or a query string.
type Event struct {
	Time     time.Time `json:"ts"`
	Kind     Kind      `json:"event"`
	Provider string    `json:"provider,omitempty"`
	Subject  string    `json:"subject,omitempty"` // the person's or service's name, as in Remote-User
	UserID   string    `json:"user_id,omitempty"`
	Session  string    `json:"session,omitempty"` // identifies a session but cannot open it
	Actor    string    `json:"actor,omitempty"`   // who made an administrative change
	Node     string    `json:"node,omitempty"`
	Topic    string    `json:"topic,omitempty"`
	TokenID  string    `json:"jti,omitempty"` // identifies a signed token but cannot stand for it
	IP       string    `json:"ip,omitempty"`
	Path     string    `json:"path,omitempty"`
	Reason   string    `json:"reason,omitempty"`

	// Count, if set, is the number of like events that this one sums up.
	Count int `json:"count,omitempty"`
}

// A Sink receives events. A gate calls Write from one goroutine, away from any
// request, so it may be slow. An event for which it fails is counted as dropped.
type Sink interface {
	Write(Event) error
}

// NewWriter returns a sink that writes each event to w as one line of JSON.
// The lines are not chained: a stream cannot be read back to continue a chain.
func NewWriter(w io.Writer) Sink { return &writer{w: w} }

type writer struct {
	mu sync.Mutex
	w  io.Writer
}

func (w *writer) Write(e Event) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	return json.NewEncoder(w.w).Encode(e)
}
