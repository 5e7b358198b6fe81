package audit_test

import (
	"bytes"
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/must"
)

func TestAnEventIsOneLineWhateverItHolds(t *testing.T) {
	var out strings.Builder
	must.Do(t, audit.NewWriter(&out).Write(audit.Event{
		Time: time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC), Kind: audit.Logout, Subject: "a\n\"b",
	}))
	must.Equal(t, "line", out.String(), `{"ts":"2030-01-02T03:04:05Z","event":"logout","subject":"a\n\"b"}`+"\n")
}

func countEvents(t *testing.T, dir string) (files, events int) {
	t.Helper()
	for _, name := range must.Get(filepath.Glob(filepath.Join(dir, "audit*")))(t) {
		if strings.HasSuffix(name, ".lock") {
			continue
		}
		files++
		must.Equal(t, "mode", must.Get(os.Stat(name))(t).Mode().Perm(), 0o600)
		for line := range bytes.Lines(must.Get(os.ReadFile(filepath.Clean(name)))(t)) {
			must.Do(t, json.Unmarshal(line, new(audit.Event)))
			events++
		}
	}
	return files, events
}

func TestSeveralWritersLoseNothingAcrossRotations(t *testing.T) {
	dir := t.TempDir()
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 50 {
				if err := (audit.File{Path: filepath.Join(dir, "audit"), MaxSize: 1000, Keep: 100}).Write(audit.Event{Kind: audit.Logout}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	if files, events := countEvents(t, dir); files < 5 || events != 200 {
		t.Errorf("%d events in %d files, want 200 in several", events, files)
	}
}

func TestOnlyTheNewestFilesAreKept(t *testing.T) {
	dir := t.TempDir()
	file := audit.File{Path: filepath.Join(dir, "audit"), MaxSize: 1, Keep: 2}
	for _, subject := range []string{"first", "second", "third", "fourth"} {
		must.Do(t, file.Write(audit.Event{Subject: subject}))
	}
	files, _ := countEvents(t, dir)
	must.Equal(t, "files", files, 3)
	must.Contain(t, string(must.Get(os.ReadFile(file.Path+".2"))(t)), "second")
	must.Fail(t, audit.File{Path: filepath.Join(dir, "missing", "audit")}.Check(), "missing")
}

func TestTheLogReadsBackwardAcrossChunksAndFiles(t *testing.T) {
	file := audit.File{Path: filepath.Join(t.TempDir(), "audit"), MaxSize: 150_000}
	for i := range 800 {
		must.Do(t, file.Write(audit.Event{Count: i + 1, Path: strings.Repeat("x", 400)}))
	}
	want := 800
	for e, err := range file.Backward() {
		must.Do(t, err)
		must.Equal(t, "event", e.Count, want)
		want--
	}
	must.Equal(t, "events left", want, 0)
}
