package sqlite_test

import (
	"bytes"
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/dashboardauth/store/sqlite"
	"github.com/dashauth/dashauth/dashboardauth/store/storetest"
	"github.com/dashauth/dashauth/internal/must"
)

func open(t *testing.T, path string) store.Store {
	t.Helper()
	s := must.Get(sqlite.Open(t.Context(), path))(t)
	t.Cleanup(func() { s.Close() })
	return s
}

func execSQL(t *testing.T, path, statement string) {
	t.Helper()
	db := must.Get(sql.Open("sqlite", path))(t)
	defer db.Close()
	must.Get(db.ExecContext(t.Context(), statement))(t)
}

func TestKeepsTheContract(t *testing.T) {
	storetest.Run(t, func(t *testing.T) (a, b store.Store) {
		path := filepath.Join(t.TempDir(), "odd name ?#%20.db")
		return open(t, path), open(t, path)
	})
}

func TestRecordsSurviveReopeningInPrivateFiles(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	s := open(t, path)
	must.Do(t, s.Apply(t.Context(), store.Put("k", []byte("v"), time.Time{})))
	for _, name := range must.Get(filepath.Glob(path + "*"))(t) {
		if mode := must.Get(os.Stat(name))(t).Mode().Perm(); mode != 0o600 {
			t.Errorf("%s has mode %v", name, mode)
		}
	}
	must.Do(t, s.Close())
	if rec, err := open(t, path).Get(t.Context(), "k"); err != nil || string(rec.Value) != "v" {
		t.Errorf("got %q, %v", rec.Value, err)
	}
}

func TestSeveralMayCreateItAtOnce(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	var wg sync.WaitGroup
	for range 6 {
		wg.Go(func() {
			s, err := sqlite.Open(t.Context(), path)
			if err != nil {
				t.Error(err)
				return
			}
			s.Close()
		})
	}
	wg.Wait()
}

func TestUnusableFilesAreNamedAndLeftAlone(t *testing.T) {
	for want, prepare := range map[string]func(path string){
		"newer release": func(path string) {
			must.Do(t, open(t, path).Close())
			execSQL(t, path, "INSERT INTO dashauth_schema (version_id, is_applied) VALUES (999, 1)")
		},
		"another program": func(path string) { execSQL(t, path, "CREATE TABLE recipes (name)") },
		"not a database":  func(path string) { must.Do(t, os.WriteFile(path, bytes.Repeat([]byte("junk"), 2000), 0o600)) },
	} {
		path := filepath.Join(t.TempDir(), "db")
		prepare(path)
		before := must.Get(os.ReadFile(filepath.Clean(path)))(t)
		_, err := sqlite.Open(t.Context(), path)
		if err == nil || !strings.Contains(err.Error(), want) || !strings.Contains(err.Error(), path) {
			t.Errorf("got %v, want the path and %q", err, want)
		}
		if !bytes.Equal(before, must.Get(os.ReadFile(filepath.Clean(path)))(t)) {
			t.Errorf("%s: the file was changed", want)
		}
	}
}

func TestAWatcherThatMissedChangesSaysSo(t *testing.T) {
	path := filepath.Join(t.TempDir(), "db")
	s := open(t, path)
	err := s.Watch(t.Context(), func([]string) {
		execSQL(t, path, "INSERT INTO changes (key) VALUES ('a'), ('b'); DELETE FROM changes WHERE key = 'a'")
	})
	if !strings.Contains(fmt.Sprint(err), "behind") {
		t.Errorf("got %v", err)
	}
}
