package store_test

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/dashboardauth/store/storetest"
)

func TestMemoryKeepsTheContract(t *testing.T) {
	storetest.Run(t, func(*testing.T) (a, b store.Store) {
		s := store.NewMemory()
		return s, s
	})
}

var numbers = store.Kind[float64]{Prefix: "n/", Format: 1}

func TestKindScansAcrossPages(t *testing.T) {
	s := store.NewMemory()
	for i := range 450 {
		if err := s.Apply(t.Context(), numbers.Put(fmt.Sprintf("%03d", i), float64(i), time.Time{})); err != nil {
			t.Fatal(err)
		}
	}
	want := 10
	for item, err := range numbers.All(t.Context(), s, "", "009") {
		if err != nil || item.Value != float64(want) || item.ID != fmt.Sprintf("%03d", want) {
			t.Fatalf("got %+v, %v; want item %d", item, err, want)
		}
		want++
	}
	if want != 450 {
		t.Errorf("the scan stopped at %d", want)
	}
}

func TestKindNamesWhatItCannotReadOrWrite(t *testing.T) {
	s := store.NewMemory()
	newer := store.Kind[string]{Prefix: "n/", Format: 2}
	if err := s.Apply(t.Context(), newer.Put("new", "x", time.Time{}), store.Put("n/bad", []byte("{"), time.Time{})); err != nil {
		t.Fatal(err)
	}
	if _, err := numbers.Get(t.Context(), s, "new"); !errors.Is(err, store.ErrNewerFormat) {
		t.Errorf("newer record: %v", err)
	}
	if _, err := numbers.Get(t.Context(), s, "bad"); err == nil || !strings.Contains(err.Error(), "n/bad is damaged") {
		t.Errorf("damaged record: %v", err)
	}
	if err := s.Apply(t.Context(), numbers.Put("nan", math.NaN(), time.Time{})); err == nil {
		t.Error("a value that JSON cannot hold was accepted")
	}
}
