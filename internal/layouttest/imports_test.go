// Package layouttest_test holds the direction of imports that docs/architecture.md describes.
package layouttest_test

import (
	"os/exec"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/internal/must"
)

const module = "github.com/dashauth/dashauth/"

// list returns, for each package of the module, a list that "go list" has of it.
func list(t *testing.T, field string) map[string][]string {
	t.Helper()
	cmd := exec.CommandContext(t.Context(), "go", "list", "-f", `{{.ImportPath}} {{join .`+field+` " "}}`, module+"...") //nolint:gosec // Constants.
	packages := map[string][]string{}
	for line := range strings.Lines(string(must.Get(cmd.Output())(t))) {
		words := strings.Fields(line)
		packages[strings.TrimPrefix(words[0], module)] = words[1:]
	}
	if len(packages["dashboardauth"]) == 0 {
		t.Fatal("go list did not list the gate")
	}
	return packages
}

func TestImportsPointOneWay(t *testing.T) {
	mayImport := map[string][]string{
		"cmd":           {"cmd", "plugins", "providers", "dashboardauth", "web"},
		"examples":      {"plugins", "providers", "dashboardauth"},
		"plugins":       {"providers", "dashboardauth", "web"},
		"providers":     {"providers", "dashboardauth"},
		"dashboardauth": {"dashboardauth", "web"},
	}
	for pkg, imports := range list(t, "Imports") {
		layer, _, _ := strings.Cut(pkg, "/")
		if layer == "internal" && pkg != "internal/textfile" {
			continue // helpers of tests
		}
		for _, imported := range imports {
			path, ours := strings.CutPrefix(imported, module)
			target, _, _ := strings.Cut(path, "/")
			if ours && !slices.Contains(mayImport[layer], target) && (path != "internal/textfile" || layer == "web") {
				t.Errorf("%s imports %s", pkg, path)
			}
		}
	}
}

func TestTheLibraryLinksNothingHeavy(t *testing.T) {
	heavy := regexp.MustCompile(`^(database/sql|testing)$|sqlite|pgx|goose|grpc|prometheus`)
	deps := list(t, "Deps")
	for _, pkg := range []string{"dashboardauth", "providers/password"} {
		if i := slices.IndexFunc(deps[pkg], heavy.MatchString); i >= 0 {
			t.Errorf("%s links %s", pkg, deps[pkg][i])
		}
	}
}
