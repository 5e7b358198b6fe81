package dashboardauth

import (
	"context"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
)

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
