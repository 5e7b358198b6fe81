package layouttest_test

import (
	"io/fs"
	"os"
	"regexp"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/internal/must"
)

func TestTheSecurityPageNamesOnlyTestsThatExist(t *testing.T) {
	root, declared := os.DirFS("../.."), map[string]bool{}
	declaration := regexp.MustCompile(`(?m)^func (Test\w+)\(\w+ \*testing\.T\)`)
	must.Do(t, fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
		switch {
		case err != nil:
			return err
		case entry.IsDir() && path != "." && strings.HasPrefix(entry.Name(), "."):
			return fs.SkipDir
		case strings.HasSuffix(path, "_test.go"):
			for _, match := range declaration.FindAllSubmatch(must.Get(fs.ReadFile(root, path))(t), -1) {
				declared[string(match[1])] = true
			}
		}
		return nil
	}))

	page := string(must.Get(fs.ReadFile(root, "docs/security.md"))(t))
	named := regexp.MustCompile(`\bTest[A-Z0-9_]\w*`).FindAllString(page, -1)
	if len(named) == 0 {
		t.Fatal("docs/security.md names no test")
	}
	for _, name := range named {
		if !declared[name] {
			t.Errorf("docs/security.md names %s, which does not exist", name)
		}
	}
}
