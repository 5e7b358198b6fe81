package keys_test

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth/keys"
	"github.com/dashauth/dashauth/internal/must"
)

func TestRotationKeepsOldDataReadableUntilTheKeyIsDropped(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys")
	first := must.Get(keys.Open(path))(t)
	sealed := first.Seal("a", []byte("upstream token"))
	must.Lack(t, string(sealed), "upstream token")

	must.Get(keys.Rotate(path, 5))(t)
	second := must.Get(keys.Open(path))(t)
	must.Equal(t, "mode", must.Get(os.Stat(path))(t).Mode().Perm(), 0o600)
	must.Equal(t, "old data", string(must.Get(second.Unseal("a", sealed))(t)), "upstream token")
	_, err := first.Unseal("a", second.Seal("a", nil))
	must.Fail(t, err, "no longer")

	_, err = must.Get(keys.Rotate(path, 1))(t).Unseal("a", sealed)
	must.Fail(t, err, "no longer")
}

func TestPurposesAndLabelsAreKeptApart(t *testing.T) {
	ring := keys.Generate()
	must.Equal(t, "same key for two purposes", bytes.Equal(ring.Derive("a")[0], ring.Derive("b")[0]), false)
	_, err := ring.Unseal("b", ring.Seal("a", nil))
	must.Fail(t, err)
	_, err = ring.Unseal("a", []byte("short"))
	must.Fail(t, err)
	must.Equal(t, "printed", fmt.Sprintf("%#v", ring), "keys.Ring(1)")
}

func TestRacingFirstStartsAgreeOnOneKey(t *testing.T) {
	path := filepath.Join(t.TempDir(), "keys")
	rings := make([]*keys.Ring, 8)
	var wg sync.WaitGroup
	for i := range rings {
		wg.Go(func() { rings[i], _ = keys.Open(path) })
	}
	wg.Wait()
	for _, ring := range rings {
		must.Get(ring.Unseal("", rings[0].Seal("", nil)))(t)
	}
}

func TestABadKeyFileIsNamedAndKept(t *testing.T) {
	for content, want := range map[string]string{
		"":                          "no key",
		"# x\ndashauth-key-1:abc\n": "line 2 is damaged",
		"dashauth-key-2:abc\n":      "newer release",
	} {
		path := filepath.Join(t.TempDir(), "keys")
		must.Do(t, os.WriteFile(path, []byte(content), 0o600))
		_, err := keys.Open(path)
		must.Fail(t, err, path, want)
		_, err = keys.Rotate(path, 1)
		must.Fail(t, err, path, want)
		must.Equal(t, "content", string(must.Get(os.ReadFile(filepath.Clean(path)))(t)), content)
	}
}

func FuzzParse(f *testing.F) {
	f.Add("# c\ndashauth-key-1:" + strings.Repeat("A", 43))
	f.Fuzz(func(t *testing.T, text string) {
		if ring, err := keys.Parse(text); err == nil {
			must.Equal(t, "round trip", string(must.Get(ring.Unseal("l", ring.Seal("l", []byte("x"))))(t)), "x")
		}
	})
}
