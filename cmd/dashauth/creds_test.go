package main

import (
	"os/exec"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestDrainUsesSavedCredentialsOnlyForTheirGate(t *testing.T) {
	t.Parallel()
	secret, home := newSecret(), t.TempDir()
	g := serve(t, alice, "DASHAUTH_DRAIN_SECRET="+secret)
	expect := func(code int, words, stdin, args string, env ...string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), "dashauth", strings.Fields(args)...) //nolint:gosec // The test's own arguments.
		cmd.Env, cmd.Stdin = append(env, "HOME="+home, "XDG_CONFIG_HOME="+home, "GORACE=atexit_sleep_ms=0"), strings.NewReader(stdin)
		out, _ := cmd.CombinedOutput() // the exit code tells
		must.Equal(t, args, cmd.ProcessState.ExitCode(), code)
		must.Contain(t, string(out), words)
		must.Lack(t, string(out), secret, "s3cret")
	}
	at, elsewhere := " --url "+g.URL, " --url "+g.URL+"/other"

	expect(0, "Saved", "s3cret\n", "creds save --username alice"+at)
	expect(3, "only bearer tokens", "", "drain status"+at)
	expect(0, "Saved", secret+"\r\n", "creds save"+at)
	expect(0, "serving", "", "drain status"+at+drainPath)
	expect(0, "using the saved gate "+g.URL, "", "drain status")
	expect(3, "there is no token for", "", "drain status"+elsewhere)
	expect(3, "there is no token for", "", "drain status", "DASHAUTH_LISTEN="+gatetest.FreeAddress(t))
	expect(3, "401", "", "drain status"+at, "DASHAUTH_TOKEN="+newSecret())

	expect(0, "Saved", newSecret(), "creds save"+elsewhere)
	expect(3, "several gates", "", "drain status")
	expect(0, "serving", "", "drain status", "DASHAUTH_URL="+g.URL)
	expect(0, "Removed", "", "creds remove"+at)
	expect(3, "there is no token for", "", "drain status"+at)
	expect(3, "only bearer tokens", "", "drain status"+at, "DASHAUTH_USER=alice", "DASHAUTH_PASSWORD=s3cret")
	expect(0, "serving", "", "drain status"+at, "DASHAUTH_TOKEN_FILE="+gatetest.WriteFile(t, "token", secret+"\n"))
}

func TestTheCredentialVariablesAreNoStrays(t *testing.T) {
	t.Parallel()
	g := serve(t, alice, "DASHAUTH_USER=a", "DASHAUTH_PASSWORD=b", "DASHAUTH_PASSWORD_FILE=c", "DASHAUTH_TOKEN=d", "DASHAUTH_TOKEN_FILE=e", "DASHAUTH_PASWORD=f")
	must.Equal(t, "warnings", strings.Count(g.Stderr.String(), "is not a setting"), 1)
	must.Contain(t, g.Stderr.String(), "DASHAUTH_PASWORD is not a setting")
}
