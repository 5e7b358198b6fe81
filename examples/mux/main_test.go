package main

import (
	"net/http"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/dashauth/dashauth/internal/gatetest"
)

func TestMain(m *testing.M) { testscript.Main(m, map[string]func(){"mux": main}) }

func TestOnlyTheAdministratorReadsReports(t *testing.T) {
	address := gatetest.FreeAddress(t)
	gatetest.Run(t, []string{"DASHAUTH_USERS=alice:s3cret,bob:hunter2"}, "mux", "-listen", address).AwaitPort(address)
	c := gatetest.NewClient(t, "http://"+address)
	c.Get("/").Is(http.StatusOK)
	c.Get("/reports/today").Is(http.StatusUnauthorized)
	c.Login("bob", "hunter2").Is(http.StatusOK)
	c.Get("/reports/today").Is(http.StatusForbidden)
	c.Login("alice", "s3cret").Is(http.StatusOK)
	c.Get("/reports/today").Is(http.StatusOK, `"reader":"alice"`, `"report":"today"`)
}
