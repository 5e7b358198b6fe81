package alert

import (
	"cmp"
	"encoding/json"
	"fmt"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
)

type kind string

const (
	failureBurst kind = "failure_burst"
	refreshReuse kind = "refresh_reuse"
)

const maxListed = 10

// A message is the webhook's body.
type message struct {
	Text     string             `json:"text"`
	Alert    kind               `json:"alert"`
	Site     string             `json:"site,omitempty"`
	Count    int                `json:"count"`
	First    time.Time          `json:"first"`
	Last     time.Time          `json:"last"`
	Events   map[audit.Kind]int `json:"events"`
	IPs      []string           `json:"ips,omitempty"`
	Subjects []string           `json:"subjects,omitempty"`
}

func (m *message) add(e audit.Event) {
	if m.Count == 0 {
		m.First = e.Time
	}
	m.Last = e.Time
	m.Count += e.Count
	m.Events[e.Kind] += e.Count
	if addr, err := netip.ParseAddr(e.IP); err == nil {
		m.IPs = list(m.IPs, addr.WithZone("").String()) // a zone is free text
	}
	if e.Subject != "" {
		m.Subjects = list(m.Subjects, e.Subject)
	}
}

func list(values []string, value string) []string {
	if len(values) == maxListed || slices.Contains(values, value) {
		return values
	}
	return append(values, value)
}

// encode keeps whatever a visitor chose out of the text. Each chat service has
// its own markup for mentions and links, and no escaping is right for all.
func (m *message) encode() ([]byte, error) {
	what := "a burst of failed attempts to get in"
	if m.Alert == refreshReuse {
		what = "a replaced session cookie was used again, and may have been stolen"
	}
	m.Text = fmt.Sprintf("%s: %s (%d since %s).", cmp.Or(m.Site, "dashauth"), what, m.Count, m.First.UTC().Format(time.RFC3339))
	if len(m.IPs) > 0 {
		m.Text += " Addresses include `" + strings.Join(m.IPs, "`, `") + "`."
	}
	m.Text += " The audit log has the details."
	return json.Marshal(m)
}
