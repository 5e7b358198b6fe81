package main

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/providertest"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"nethttp": main}) }

func TestTheHandlerGreetsWhoeverIsSignedIn(t *testing.T) {
	r, w := httptest.NewRequestWithContext(t.Context(), http.MethodGet, "/", nil), httptest.NewRecorder()
	hello(w, providertest.SignedIn(t, r, dashboardauth.Identity{Subject: "1", DisplayName: "Alice"}))
	must.Contain(t, w.Body.String(), "Hello, Alice.")
}

func TestTheProgramAsksForASignIn(t *testing.T) {
	address := gatetest.FreeAddress(t)
	gatetest.Run(t, []string{"DASHAUTH_USERS=alice:s3cret"}, "nethttp", "-listen", address).AwaitPort(address)
	c := gatetest.NewClient(t, "http://"+address)
	c.Get("/").Is(http.StatusUnauthorized)
	c.Login("alice", "s3cret").Is(http.StatusOK)
	c.Get("/").Is(http.StatusOK, "Hello, alice.")
}
