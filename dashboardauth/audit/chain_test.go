package audit_test

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/must"
)

func ring(names ...string) func() ([][]byte, error) {
	return func() (keys [][]byte, _ error) {
		for _, name := range names {
			keys = append(keys, []byte(name))
		}
		return keys, nil
	}
}

func chained(t testing.TB, maxSize int64, events int) audit.File {
	file := audit.File{Path: filepath.Join(t.TempDir(), "audit"), MaxSize: maxSize, Keys: ring("one")}
	for i := range events {
		must.Do(t, file.Write(audit.Event{Kind: audit.Logout, Subject: "alice", Count: i + 1}))
	}
	return file
}

func edit(t testing.TB, file audit.File, change func(lines []string) []string) {
	lines := slices.Collect(strings.Lines(string(must.Get(os.ReadFile(file.Path))(t))))
	must.Do(t, os.WriteFile(file.Path, []byte(strings.Join(change(lines), "")), 0o600))
}

func verify(t testing.TB, file audit.File) audit.Report {
	return must.Get(file.Verify(audit.Checkpoint{}))(t)
}

func TestSeveralWritersKeepOneChainAcrossRotations(t *testing.T) {
	file := chained(t, 2000, 0)
	var wg sync.WaitGroup
	for range 4 {
		wg.Go(func() {
			for range 30 {
				if err := file.Write(audit.Event{Path: `,"chain":"1.`}); err != nil {
					t.Error(err)
				}
			}
		})
	}
	wg.Wait()
	if report := verify(t, file); !report.Intact() || report.First.Seq == 1 || report.Last.Seq != 120 {
		t.Errorf("got %+v, want an intact chain that ends at 120 and whose start is rotated away", report)
	}
}

func TestTamperingIsNamedByLine(t *testing.T) {
	for want, change := range map[string]func([]string) []string{
		"line 3: the line was altered": func(l []string) []string { l[2] = strings.Replace(l[2], "alice", "bob", 1); return l },
		"line 1: the line was altered": func(l []string) []string { l[0] = strings.Replace(l[0], "alice", "bob", 1); return l },
		"line 2: numbers 2 to 3 are":   func(l []string) []string { return slices.Delete(l, 1, 3) },
		"line 3: number 3 is missing":  func(l []string) []string { l[2], l[3] = l[3], l[2]; return l },
		"line 6: this is number 5":     func(l []string) []string { return append(l, l[4]) },
		"line 4: number 3 is missing":  func(l []string) []string { l[2] = l[2][:20] + "\n"; return l },
		"line 1: the file was saved":   func([]string) []string { return []string{"\xff\xfe{\x00"} },
		"line 4: the line has no valid chain": func(l []string) []string {
			l[3] = strings.TrimSpace(l[3]) + strings.Repeat("\r", 70_000) + "hidden\n"
			return l
		},
		"line 1: the lines end in CR": func(l []string) []string { return []string{strings.ReplaceAll(l[0]+l[1], "\n", "\r")} },
		"line 5: the line has no valid chain": func(l []string) []string {
			event, _, _ := strings.Cut(l[4], `,"chain"`)
			return append(l[:4], event+"}\n")
		},
	} {
		file := chained(t, 0, 5)
		edit(t, file, change)
		must.Contain(t, fmt.Sprint(verify(t, file).Break), file.Path+", "+want)
	}
}

func TestAMissingRotatedFileIsNamed(t *testing.T) {
	file := chained(t, 1, 4)
	must.Do(t, os.Remove(file.Path+".2"))
	must.Contain(t, fmt.Sprint(verify(t, file).Break), file.Path+".1, line 1: number 2 is missing", file.Path+".2")
}

func TestATornLineIsReportedAndLoggingGoesOn(t *testing.T) {
	file := chained(t, 0, 3)
	edit(t, file, func(l []string) []string { l[2] = l[2][:100]; return l })
	for last := range uint64(2) {
		report := verify(t, file)
		must.Contain(t, fmt.Sprint(report.Doubts), "line 3: the line is torn")
		must.Equal(t, "break", report.Break, nil)
		must.Equal(t, "last", report.Last.Seq, 2+last)
		must.Do(t, file.Write(audit.Event{}))
	}
}

func TestALogSavedOnWindowsVerifiesAndContinues(t *testing.T) {
	file := chained(t, 0, 1)
	edit(t, file, func(l []string) []string { return []string{"\ufeff", strings.TrimSpace(l[0]), "\r\n"} })
	must.Do(t, file.Write(audit.Event{}))
	must.Equal(t, "intact", verify(t, file).Intact(), true)
}

func TestACheckpointShowsACutOrRewrittenEnd(t *testing.T) {
	file := chained(t, 0, 3)
	known := verify(t, file).Last
	edit(t, file, func(l []string) []string { return l[:2] })
	must.Contain(t, fmt.Sprint(must.Get(file.Verify(known))(t).Break), "line 3: number 3 is missing")
	must.Do(t, file.Write(audit.Event{}))
	must.Contain(t, fmt.Sprint(must.Get(file.Verify(known))(t).Break), "line 3: number 3 does not match")
}

func TestOnlyACheckpointVouchesForADroppedKey(t *testing.T) {
	file := chained(t, 0, 2)
	file.Keys = ring("two", "one")
	must.Do(t, file.Write(audit.Event{}))
	before := verify(t, file)
	must.Equal(t, "intact with both keys", before.Intact(), true)

	file.Keys = ring("two")
	must.Contain(t, fmt.Sprint(verify(t, file).Doubts), "numbers 1 to 2 are signed with a key that was dropped")
	must.Equal(t, "intact by the checkpoint", must.Get(file.Verify(before.Last))(t).Intact(), true)

	forger := file
	forger.Keys = ring("made up")
	must.Do(t, forger.Write(audit.Event{}))
	must.Contain(t, fmt.Sprint(verify(t, file).Break), "line 4", "forged")

	edit(t, file, func(l []string) []string { l[0] = strings.Replace(l[0], "alice", "bob", 1); return l })
	must.Contain(t, fmt.Sprint(must.Get(file.Verify(before.Last))(t).Break), "line 2: this line does not follow")
}

func TestTailFollowsThroughSeveralRotationsBetweenPolls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		file := chained(t, 400, 5)
		ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		var got []int
		for e, err := range file.Tail(ctx, audit.TailOptions{Last: 2, Follow: true, Match: func(e audit.Event) bool { return e.Count != 4 }}) {
			must.Do(t, err)
			if got = append(got, e.Count); len(got) == 1 {
				for n := 6; n <= 10; n++ {
					must.Do(t, file.Write(audit.Event{Count: n}))
				}
			}
		}
		must.Equal(t, "events", fmt.Sprint(got), "[3 5 6 7 8 9 10]")
	})
}

func FuzzOnlyWrittenLinesVerify(f *testing.F) {
	genuine := must.Get(os.ReadFile(chained(f, 0, 3).Path))(f)
	f.Add(genuine)
	f.Add(genuine[:300])
	f.Add([]byte("{}\n\x00"))
	f.Fuzz(func(t *testing.T, log []byte) {
		file := chained(t, 0, 0)
		must.Do(t, os.WriteFile(file.Path, log, 0o600))
		if verify(t, file).Intact() {
			for line := range bytes.Lines(log) {
				must.Contain(t, string(genuine), strings.Trim(string(line), "\ufeff\r\n"))
			}
		}
		must.Do(t, file.Write(audit.Event{Subject: "next"}))
		for e, err := range file.Backward() {
			must.Do(t, err)
			must.Equal(t, "newest", e.Subject, "next")
			break
		}
	})
}

func FuzzCheckpointsReadBack(f *testing.F) {
	f.Add("7:" + strings.Repeat("aB", 32))
	f.Add("0:")
	f.Fuzz(func(t *testing.T, text string) {
		var first, second audit.Checkpoint
		if first.UnmarshalText([]byte(text)) == nil {
			must.Do(t, second.UnmarshalText([]byte(first.String())))
		}
		must.Equal(t, "checkpoint", second, first)
	})
}
