package dashboardauth_test

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/must"
)

// fickleTokens takes any token until it turns. It then hangs on "slow", and refuses the rest.
type fickleTokens struct{ turned atomic.Bool }

func (*fickleTokens) Name() string                           { return "fickle" }
func (*fickleTokens) DisplayName() string                    { return "Fickle" }
func (*fickleTokens) Capabilities() dashboardauth.Capability { return dashboardauth.SupportsToken }
func (*fickleTokens) CacheTTL() time.Duration                { return 100 * time.Millisecond }

func (p *fickleTokens) VerifyToken(ctx context.Context, token string) (dashboardauth.Identity, error) {
	if !p.turned.Load() {
		return dashboardauth.Identity{Subject: token}, nil
	}
	if strings.HasPrefix(token, "slow") {
		<-ctx.Done()
	}
	return dashboardauth.Identity{}, dashboardauth.ErrInvalidCredentials
}

func TestOneSlowCheckKeepsNoOtherStreamOpen(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		provider := new(fickleTokens)
		gate := must.Get(dashboardauth.New(dashboardauth.Config{
			Providers: []dashboardauth.Provider{provider}, TokenRoutes: []dashboardauth.TokenRoute{{Path: "/events"}}, Logger: slog.New(slog.DiscardHandler),
		}))(t)
		defer gate.Close()
		var ended atomic.Int32
		handler := gate.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if <-r.Context().Done(); errors.Is(context.Cause(r.Context()), dashboardauth.ErrAccessEnded) {
				ended.Add(1)
			}
		}))
		for range 2 { // the second round starts when nothing has been watched for a while
			ended.Store(0)
			provider.turned.Store(false)
			for _, token := range []string{"slow1", "a", "slow2", "b", "slow3", "c"} {
				r := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/events", nil)
				r.Header.Set("Authorization", "Bearer "+token)
				go handler.ServeHTTP(httptest.NewRecorder(), r)
			}
			time.Sleep(2 * time.Second)
			must.Equal(t, "ended while all are good", ended.Load(), 0)
			provider.turned.Store(true)
			time.Sleep(time.Second)
			must.Equal(t, "ended within a second", ended.Load(), 3)
			time.Sleep(time.Minute)
			must.Equal(t, "ended once the provider has timed out", ended.Load(), 6)
		}
	})
}
