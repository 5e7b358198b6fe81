package metrics_test

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/plugins/metrics"
)

// A site is a gate with metrics. It is a plugin too, so that a test can audit.
type site struct {
	*gatetest.Site
	t       *testing.T
	metrics *metrics.Plugin
	host    *dashboardauth.Host
}

func (*site) Name() string { return "test" }

func (s *site) Install(h *dashboardauth.Host) error {
	s.host = h
	return nil
}

func start(t *testing.T) *site {
	s := &site{t: t, metrics: metrics.New(metrics.Config{})}
	s.Site = gatetest.Start(t, dashboardauth.Config{
		Providers: []dashboardauth.Provider{&gatetest.Provider{ID: "staff"}}, Plugins: []dashboardauth.Plugin{s.metrics, s}, Public: []string{"/open/*"},
	})
	return s
}

// await returns the page once it has all of lines.
func (s *site) await(lines ...string) (page string) {
	s.t.Helper()
	for _, line := range lines {
		must.Eventually(s.t, line, func() bool {
			w := httptest.NewRecorder()
			s.metrics.ServeHTTP(w, httptest.NewRequestWithContext(s.t.Context(), http.MethodGet, "/", nil))
			page = w.Body.String()
			return strings.Contains(page, line+"\n")
		})
	}
	return page
}

func TestEventsAreSummedAcrossAReload(t *testing.T) {
	s := start(t)
	s.Client().Login("alice", "wrong").Is(http.StatusUnauthorized)
	must.Do(t, s.Gate.Reload(s.Config))
	s.host.Audit(nil, audit.Event{Kind: audit.LoginFailure, Provider: "staff", Reason: "invalid_credentials", Count: 41})
	s.await(`dashauth_events_total{event="login_failure",provider="staff",reason="invalid_credentials"} 42`)
}

func TestNoLabelComesFromACaller(t *testing.T) {
	s := start(t)
	s.host.Audit(nil, audit.Event{Kind: "by mallory", Provider: "mallory", Subject: "mallory", IP: "mallory", Path: "/mallory", Reason: "mallory"})
	s.host.Audit(nil, audit.Event{Kind: audit.LoginFailure, Reason: "invalid_code: mallory"})
	must.Lack(t, s.await(`{event="other",provider="other",reason="other"} 1`, `{event="login_failure",provider="",reason="invalid_code"} 1`), "mallory")
}

func TestSeriesAreCappedAndNoEventIsLost(t *testing.T) {
	s := start(t)
	for i := range 601 {
		s.host.Audit(nil, audit.Event{Kind: audit.Kind(fmt.Sprint("kind_", i%600))})
	}
	page := s.await(`{event="kind_0",provider="",reason=""} 2`, `{event="other",provider="other",reason="other"} 100`)
	must.Equal(t, "series", strings.Count(page, "dashauth_events_total{"), 501)
}

func TestOnlyTheApplicationsRequestsCountByTheirFinalStatus(t *testing.T) {
	s := start(t)
	s.App.HandleFunc("/open/empty", func(http.ResponseWriter, *http.Request) {})
	s.App.HandleFunc("/open/hints", func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(http.StatusEarlyHints)
		w.WriteHeader(http.StatusNotFound)
	})
	s.App.HandleFunc("/open/panic", func(http.ResponseWriter, *http.Request) { panic(http.ErrAbortHandler) })
	c := s.Client()
	c.Get("/private").Is(http.StatusUnauthorized)
	c.Get("/health").Is(http.StatusOK)
	c.Get("/open/empty").Is(http.StatusOK)
	c.Get("/open/hints").Is(http.StatusNotFound)
	_, err := c.Transport.RoundTrip(c.Request(http.MethodPost, "/open/panic", nil)) //nolint:bodyclose // There is no response.
	must.Fail(t, err)
	s.await(`{class="1xx"} 0`, `{class="2xx"} 1`, `{class="4xx"} 1`, `{class="5xx"} 1`, "duration_seconds_count 3", "dashauth_requests_in_flight 0")
}

func TestStreamsFlushHijackAndSetDeadlinesAndAreNotTimed(t *testing.T) {
	s := start(t)
	s.App.HandleFunc("/open/events", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/event-stream")
		fmt.Fprintln(w, "deadline:", http.NewResponseController(w).SetWriteDeadline(time.Time{}))
		w.(http.Flusher).Flush()
		<-r.Context().Done()
	})
	s.App.HandleFunc("/open/raw", func(w http.ResponseWriter, _ *http.Request) {
		if conn, _, err := w.(http.Hijacker).Hijack(); err == nil {
			_, _ = io.WriteString(conn, "HTTP/1.0 200 OK\r\n\r\nhijacked")
			conn.Close()
		}
	})
	c := s.Client()
	events := c.Open(c.Request(http.MethodGet, "/open/events", nil))
	must.Equal(t, "first line", must.Get(bufio.NewReader(events.Body).ReadString('\n'))(t), "deadline: <nil>\n")
	s.await("dashauth_requests_in_flight 1")
	events.Body.Close()
	c.Get("/open/raw").Is(http.StatusOK, "hijacked")
	s.await(`{class="1xx"} 1`, `{class="2xx"} 1`, "dashauth_requests_in_flight 0", "duration_seconds_count 0")
}
