package dashboardauth

import (
	"net/http"
	"strconv"
	"sync/atomic"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"
	"golang.org/x/time/rate"

	"github.com/dashauth/dashauth/dashboardauth/audit"
)

var problemNodeRate = &Problem{
	Status: http.StatusTooManyRequests, Code: "rate_limited", RetryAfter: time.Second, Detail: "This node is sending faster than it may.",
}

// A meter is one node's allowance: a minute's worth, which refills evenly.
type meter struct {
	*rate.Limiter
	flagged atomic.Int64 // Unix seconds
}

func newMeters() *lru.Cache[string, *meter] {
	meters, _ := lru.New[string, *meter](maxPasses) // fails only for a size below one
	return meters
}

// nodes watches how fast each node sends, whichever of its tokens it uses.
type nodes struct {
	meters    *lru.Cache[string, *meter]
	perMinute int
	refuse    bool
	audit     *recorder
	now       func() time.Time
}

func (n *nodes) meter(node string) *meter {
	if node == "" {
		return nil
	}
	key := strconv.Itoa(n.perMinute) + " " + node // a reload may change the rate
	m := &meter{Limiter: rate.NewLimiter(rate.Limit(n.perMinute)/60, n.perMinute)}
	if known, ok, _ := n.meters.PeekOrAdd(key, m); ok {
		return known
	}
	return m
}

// count notes one request or emit. A node is flagged once a minute at most.
func (n *nodes) count(req *request, who *pass) *Problem {
	if who.meter == nil {
		return nil
	}
	now := n.now()
	if who.meter.AllowN(now, 1) {
		return nil
	}
	if last := who.meter.flagged.Load(); now.Unix()-last >= 60 && who.meter.flagged.CompareAndSwap(last, now.Unix()) {
		n.audit.record(req.event(audit.RateFlagged, &who.principal, "over_"+strconv.Itoa(n.perMinute)+"_a_minute"))
	}
	if n.refuse {
		return problemNodeRate
	}
	return nil
}
