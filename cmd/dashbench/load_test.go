package main

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/dashauth/dashauth/internal/must"
)

func TestAMeasurementCountsOnlyIfEveryAnswerWasASuccess(t *testing.T) {
	must.Program(t, "wrk", "wrk")
	for _, status := range []int{http.StatusOK, http.StatusFound, http.StatusUnauthorized} {
		var served atomic.Int32
		app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
			if served.Add(1) == 2 && status != http.StatusOK {
				w.WriteHeader(status)
			} else {
				_, _ = w.Write(page)
			}
		}))
		l := &load{server: &server{address: strings.TrimPrefix(app.URL, "http://")}, path: "/", credentials: []string{"Cookie: a=b"}}
		must.Do(t, l.warm(t.Context()))
		err := driver{t.TempDir(), time.Second}.measure(t.Context(), l)
		must.Equal(t, http.StatusText(status)+" counts", err == nil, status == http.StatusOK)
		app.Close()
	}
}
