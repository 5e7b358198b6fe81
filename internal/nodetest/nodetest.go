// Package nodetest finds the npm packages that this module's tests run against.
// Only tests import it.
package nodetest

import (
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"testing"

	"github.com/dashauth/dashauth/internal/must"
)

// Path returns a file of this directory, and skips the test unless Node and the
// packages are installed.
func Path(t testing.TB, name string) string {
	t.Helper()
	must.Program(t, "node", "nodejs")
	_, file, _, _ := runtime.Caller(0)
	if _, err := os.Stat(filepath.Join(filepath.Dir(file), "node_modules")); err != nil {
		must.Skip(t, `the npm packages are missing; install oidc-provider and the rest with "npm ci --prefix internal/nodetest"`)
	}
	return filepath.Join(filepath.Dir(file), name)
}

// Run runs a script of this directory and returns what it prints.
func Run(t testing.TB, script string, args ...string) string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "node", append([]string{Path(t, script)}, args...)...) //nolint:gosec // The test's own arguments.
	cmd.Stderr = t.Output()
	return string(must.Get(cmd.Output())(t))
}
