package dashboardauth

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

// A voucher stands for a session, once and briefly.
type voucher struct {
	Session string    `json:"session"`
	Expires time.Time `json:"expires"`

	Host string `json:"host,omitempty"` // the only one on which it counts

	// For a hand-off:
	Family []byte `json:"family,omitempty"` // what the keeper needs for a new cookie; sealed
	Proof  string `json:"proof,omitempty"`
	Next   string `json:"next,omitempty"`
}

// vouchers of one kind are stored under the hashes of their codes.
type vouchers struct {
	kind  store.Kind[voucher]
	store store.Store
	now   func() time.Time
}

func newVouchers(g *Gate, prefix string) vouchers {
	return vouchers{store.Kind[voucher]{Prefix: prefix, Format: 1}, g.store, g.now}
}

func hexDigest(text string) string {
	sum := digestOf(text)
	return hex.EncodeToString(sum[:])
}

func newCode() string { return strings.ToLower(rand.Text()) }

func (vs vouchers) issue(ctx context.Context, code string, v voucher, lifetime time.Duration) error {
	v.Expires = vs.now().Add(lifetime)
	return vs.store.Apply(ctx, vs.kind.Put(hexDigest(code), v, v.Expires))
}

var errNoVoucher = errors.New("unknown, used or expired")

// redeem succeeds for one caller, however many race.
func (vs vouchers) redeem(ctx context.Context, code string) (voucher, error) {
	item, err := vs.kind.Get(ctx, vs.store, hexDigest(code))
	if err == nil {
		err = vs.store.Apply(ctx, vs.kind.Delete(item.ID).If(item.Version))
	}
	if errors.Is(err, store.ErrNotFound) || errors.Is(err, store.ErrConflict) || err == nil && !vs.now().Before(item.Value.Expires) {
		err = errNoVoucher
	}
	return item.Value, err
}

const (
	ticketLifetime = 30 * time.Second
	// ticketPrefix tells ours from an application's own "ticket" parameter.
	ticketPrefix = "dashauth_ws_"
)

// tickets open WebSockets for clients that cannot send the cookie.
type tickets struct {
	vouchers
	pages    *pages
	sessions *sessions
	audit    *recorder
}

func (t *tickets) mint(w http.ResponseWriter, r *http.Request) {
	req, who := t.pages.describe(r), passFrom(r.Context())
	ticket := ticketPrefix + newCode()
	if err := t.issue(r.Context(), ticket, voucher{Session: who.principal.SessionID, Host: who.host}, ticketLifetime); err != nil {
		t.pages.refuseAs(w, &req, who, t.sessions.problem(err))
		return
	}
	t.audit.recordRepeating(req.event(audit.TicketMinted, &who.principal, ""))
	writeJSON(w, http.StatusOK, struct {
		Ticket string `json:"ticket"`
		TTL    int    `json:"ttl_seconds"`
	}{ticket, wholeSeconds(ticketLifetime)})
}

var problemBadTicket = &Problem{Status: http.StatusUnauthorized, Code: "invalid_ticket", Detail: "The ticket is unknown, used or expired, or its session has ended."}

func (t *tickets) find(ctx context.Context, req *request) (*pass, *Problem) {
	var who *pass
	problem := problemBadTicket
	if v, err := t.redeem(ctx, req.ticket); err == nil && reaches(v.Host, req) {
		who, problem = t.sessions.renew(req.noting(context.WithoutCancel(ctx)), v.Session)
	} else if err != nil && !errors.Is(err, errNoVoucher) {
		problem = t.sessions.problem(err)
	}
	if problem == problemNoSession {
		problem = problemBadTicket
	}
	if problem != nil {
		t.reject(req, problem.Code)
	}
	return who, problem
}

func (t *tickets) reject(req *request, reason string) {
	t.audit.recordRepeating(req.event(audit.TicketRejected, nil, reason))
}

// cutParameter removes from a query every pair that starts with "name=prefix", and
// returns the first one's value. The other pairs keep their bytes.
func cutParameter(query, name, prefix string) (rest, value string) {
	if !strings.Contains(query, name) {
		return query, ""
	}
	start := name + "=" + prefix
	pairs := slices.DeleteFunc(strings.Split(query, "&"), func(pair string) bool {
		if value == "" && strings.HasPrefix(pair, start) {
			value = pair[len(name)+1:]
		}
		return strings.HasPrefix(pair, start)
	})
	return strings.Join(pairs, "&"), value
}
