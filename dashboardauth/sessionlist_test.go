package dashboardauth_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/must"
)

func TestASlowListingEndsNoSessionThatWasUsedMeanwhile(t *testing.T) {
	var host *dashboardauth.Host
	site, _ := start(t, dashboardauth.Config{
		IdleTimeout: time.Hour, Plugins: []dashboardauth.Plugin{plugin{"lister", func(h *dashboardauth.Host) { host = h }}},
	})
	one, other := site.SignedIn("alice", password), site.SignedIn("alice", password)
	listed := 0
	for _, err := range host.Sessions(t.Context(), dashboardauth.SessionQuery{}) {
		must.Do(t, err)
		listed++
		for range 2 {
			site.Advance(40 * time.Minute)
			one.Get("/").Is(http.StatusOK)
			other.Get("/").Is(http.StatusOK)
		}
	}
	must.Equal(t, "listed", listed, 2)
}
