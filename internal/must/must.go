// Package must ends a test at the first unexpected error. Only tests import it.
package must

import (
	"runtime"
	"strings"
	"testing"
	"time"
)

// A Tester is the part of testing.TB that property tests have too.
type Tester interface {
	Helper()
	Fatal(args ...any)
}

// Do fails the test if err is not nil.
func Do(t Tester, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Get unwraps a call that returns a value and an error: must.Get(f())(t).
func Get[T any](value T, err error) func(Tester) T {
	return func(t Tester) T {
		t.Helper()
		Do(t, err)
		return value
	}
}

// Fail reports an error unless err is one that mentions all of words.
func Fail(t testing.TB, err error, words ...string) {
	t.Helper()
	if err == nil {
		t.Errorf("got no error, want one that mentions %q", words)
		return
	}
	Contain(t, err.Error(), words...)
}

// Contain reports an error unless text holds all of words.
func Contain(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is missing from:\n%s", word, text)
		}
	}
}

// Lack reports an error if text holds any of words.
func Lack(t testing.TB, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if strings.Contains(text, word) {
			t.Errorf("%q should not be in:\n%s", word, text)
		}
	}
}

// Equal reports an error unless got is want.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %v, want %v", what, got, want)
	}
}

// Eventually waits for something that another goroutine or process does. The
// limit is generous because it only keeps a broken test from hanging.
func Eventually(t testing.TB, what string, happened func() bool) {
	t.Helper()
	for deadline := time.Now().Add(30 * time.Second); !happened(); time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("gave up waiting for %s", what)
		}
	}
}

// Allocated returns how many bytes the process allocates while work runs.
func Allocated(work func()) uint64 {
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	work()
	runtime.ReadMemStats(&after)
	return after.TotalAlloc - before.TotalAlloc
}
