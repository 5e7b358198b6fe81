// Package scaffold writes the module that "dashauth provider new" starts an author with.
package scaffold

import (
	"crypto/rand"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"runtime/debug"
	"slices"
	"strconv"
	"strings"
)

const module = "github.com/dashauth/dashauth"

//go:embed files
var templates embed.FS

var (
	nameShape = regexp.MustCompile(`^[a-z][a-z0-9_-]{0,31}$`)
	taken     = []string{
		"password", "oidc", "google", "github", "ldap", "bearer", "apitoken", "jwt", "issuer", "drain-secret", // providers
		"con", "prn", "aux", "nul", // which Go refuses in a module path
	}
)

// Write makes the directory name. It reports whether that builds as it is, without
// fetching dashauth.
func Write(name, source string) (ready bool, err error) {
	if !nameShape.MatchString(name) || slices.Contains(taken, name) {
		return false, fmt.Errorf(`the name %q must be a lower-case word of up to 32 letters, digits, "-" or "_" that no built-in provider has`, name)
	}
	files, err := moduleFiles(name, source)
	if err != nil {
		return false, err
	}
	entries, err := templates.ReadDir("files")
	fill := strings.NewReplacer("{{name}}", name, "{{password}}", strings.ToLower(rand.Text()[:16]))
	for _, entry := range entries {
		text, readErr := templates.ReadFile("files/" + entry.Name())
		files[strings.TrimSuffix(entry.Name(), ".tmpl")], err = fill.Replace(string(text)), errors.Join(err, readErr)
	}
	if err != nil {
		return false, err
	}
	if err := os.Mkdir(name, 0o750); errors.Is(err, fs.ErrExist) {
		return false, fmt.Errorf("%s is there already, and was left alone", name)
	} else if err != nil {
		return false, err
	}
	for file, text := range files {
		err = errors.Join(err, os.WriteFile(filepath.Join(name, file), []byte(text), 0o600))
	}
	return files["go.sum"] != "", err
}

// moduleFiles ties the module to the dashauth that this binary was built from.
func moduleFiles(name, source string) (map[string]string, error) {
	head := "module example.com/" + name + "\n"
	plain := map[string]string{"go.mod": head + "\ngo 1.26.0\n"}
	given := source != ""
	if version := fetchedVersion(); !given && version != "" {
		plain["go.mod"] += "\nrequire " + module + " " + version + "\n"
		return plain, nil
	}
	if _, here, _, _ := runtime.Caller(0); !given {
		source = filepath.Join(here, "../../../..")
	}
	source, absErr := filepath.Abs(source)
	mod, modErr := os.ReadFile(filepath.Clean(filepath.Join(source, "go.mod")))
	sum, sumErr := os.ReadFile(filepath.Clean(filepath.Join(source, "go.sum")))
	requirements, ours := strings.CutPrefix(strings.ReplaceAll(string(mod), "\r", ""), "module "+module+"\n")
	switch {
	case ours && errors.Join(absErr, modErr, sumErr) == nil:
		tie := "\nrequire " + module + " v0.0.0\n\nreplace " + module + " => " + strconv.Quote(source) + "\n"
		return map[string]string{"go.mod": head + requirements + tie, "go.sum": string(sum)}, nil
	case given:
		return nil, fmt.Errorf("--source: %s is not a checkout of dashauth", source)
	}
	return plain, nil
}

// fetchedVersion is empty unless Go downloaded the module, and so can again.
func fetchedVersion() string {
	if info, ok := debug.ReadBuildInfo(); ok {
		for _, m := range append([]*debug.Module{&info.Main}, info.Deps...) {
			if m.Path == module && m.Sum != "" && m.Replace == nil {
				return m.Version
			}
		}
	}
	return ""
}
