package must

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"
)

// Program returns the path of a program that a test needs. Without it the test
// is skipped, or fails if REQUIRE_TEST_PROGRAMS is set, as it is in CI.
func Program(t testing.TB, name, debianPackage string) string {
	t.Helper()
	for _, candidate := range []string{name, filepath.Join("/usr/sbin", name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Skip(t, name+" is missing; install the Debian package "+debianPackage)
	return ""
}

// Skip is the only way in which this module's tests skip.
func Skip(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("REQUIRE_TEST_PROGRAMS") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}
