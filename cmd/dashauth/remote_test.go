package main

import (
	"fmt"
	"net/http"
	"syscall"
	"testing"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestADeadPluginFailsOnlyItsOwnUsers(t *testing.T) {
	const secret = "0123456789abcdef0123456789abcdef"
	python, address := must.Program(t, "python3", "python3"), gatetest.FreeAddress(t)
	g := serve(t, alice, upstream(t, gatetest.Echo), "--token-route=/jobs=read", "--config="+gatetest.WriteFile(t, "dashauth.toml", fmt.Sprintf(`
[[remote]]
name = "python"
url = "http://%s"
secret_file = %q
capabilities = ["password", "token"]
token_prefix = "py_"
cache_ttl = "1h"
`, address, gatetest.WriteFile(t, "secret", secret+"\n"))))
	login := func() *gatetest.Answer { return g.client().Login("alice", "correct horse battery") }
	call := func(token string) *gatetest.Answer { return g.client().Get("/jobs", "Authorization: Bearer "+token) }
	login().Is(http.StatusServiceUnavailable)

	plugin := gatetest.Run(t, []string{"DASHAUTH_REMOTE_SECRET=" + secret}, python, "../../examples/remote/provider.py", address)
	plugin.AwaitPort(address)
	login().Is(http.StatusOK)
	call("py_sample-token-for-the-reports-job").Is(http.StatusOK, "reports")
	call("py_wrong").Is(http.StatusUnauthorized)

	plugin.Signal(syscall.SIGKILL)
	plugin.Wait()
	call("py_sample-token-for-the-reports-job").Is(http.StatusOK, "reports") // from the cache
	call("py_other").Is(http.StatusServiceUnavailable)
	call("another-providers-token").Is(http.StatusUnauthorized)
	login().Is(http.StatusServiceUnavailable)
	must.Equal(t, "the local user", g.signedIn().Get("/").Seen().Header.Get("Remote-User"), "alice")
}
