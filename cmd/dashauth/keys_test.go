//go:build unix

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"testing"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/pgtest"
)

// exits runs a command to its end and returns its standard error.
func exits(t *testing.T, code int, args ...string) string {
	t.Helper()
	p := gatetest.Run(t, nil, "dashauth", args...)
	must.Equal(t, fmt.Sprint("exit code of ", args), p.Wait(), code)
	return p.Stderr.String()
}

func absent(t *testing.T, path string) {
	t.Helper()
	_, err := os.Lstat(path)
	must.Equal(t, "there is no "+path, errors.Is(err, fs.ErrNotExist), true)
}

func TestACommandMakesNoStrayKeyFile(t *testing.T) {
	t.Parallel()
	database, keyFile := "--database-url="+pgtest.Start(t).NewDatabase(), filepath.Join(t.TempDir(), "keys")
	dir := t.TempDir()
	must.Contain(t, exits(t, 1, "token", "create", "early", database, "--data-dir", dir), "--keys-file")
	absent(t, dir+"/keys")

	for _, source := range []string{database, "--database-url="} {
		g := serve(t, quickAlice, source, "--keys-file", keyFile)
		here, backup := "--data-dir="+g.DataDir, filepath.Join(t.TempDir(), "backup")
		must.Contain(t, exits(t, 1, "user", "list", source, here), "--keys-file")
		exits(t, 1, "store", "rotate-keys", source, here)
		exits(t, 0, "store", "backup", backup, source, here, "--audit-log=-")
		exits(t, 0, "token", "create", "ci", source, here, "--keys-file", keyFile)
		must.Contain(t, exits(t, 1, "store", "restore", backup, "--new-keys", source, here), "already has data")
		absent(t, g.DataDir+"/keys")

		g.Stop()
		exits(t, 0, "store", "rotate-keys", "--keep=0", source, here)
		serve(t, quickAlice, source, here)
	}
}

func TestARestoreWithNewKeysDestroysNoKeyFile(t *testing.T) {
	t.Parallel()
	g, other, backup := serve(t, quickAlice), serve(t, quickAlice), filepath.Join(t.TempDir(), "backup")
	g.run("", "store", "backup", backup)
	for _, keyFile := range []string{g.DataDir + "/keys", other.DataDir + "/keys"} {
		before, dir := gatetest.ReadFile(t, keyFile), t.TempDir()
		exits(t, 0, "store", "restore", backup, "--new-keys", "--data-dir", dir, "--keys-file", keyFile)
		must.Equal(t, "the key file is as it was", gatetest.ReadFile(t, keyFile) == before, true)
		serve(t, quickAlice, "--data-dir", dir, "--keys-file", keyFile)
	}
}
