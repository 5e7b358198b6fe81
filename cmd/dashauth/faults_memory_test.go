package main

import (
	"io"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"runtime"
	"strconv"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

func TestAMillionAddressesFitInBoundedMemory(t *testing.T) {
	t.Parallel()
	if !inOwnProcess(t) {
		return
	}
	runtime.GOMAXPROCS(1) // leaves the other tests their CPUs
	// The site's clock stands still, so nothing is forgotten for its age.
	site := gatetest.Start(t, dashboardauth.Config{Providers: []dashboardauth.Provider{&gatetest.Provider{ID: "cheap"}}, Audit: audit.NewWriter(io.Discard)})
	handler := site.Gate.Wrap(http.NotFoundHandler())
	login := http.Request{
		Method: http.MethodPost, Host: "localhost", URL: &url.URL{Path: "/auth/password-login"}, RequestURI: "/auth/password-login",
		Header: http.Header{"Content-Type": {"application/json"}}, ContentLength: -1,
	}
	guess := func(n int, username string) int {
		r, w := login, &httptest.ResponseRecorder{}
		r.RemoteAddr = netip.AddrPortFrom(netip.AddrFrom4([4]byte{10, byte(n >> 16 & 0xff), byte(n >> 8 & 0xff), byte(n & 0xff)}), 1).String()
		r.Body = io.NopCloser(strings.NewReader(`{"username":"` + username + `","password":"x"}`))
		handler.ServeHTTP(w, &r)
		return w.Code
	}
	heapAfter := func(from, to int) float64 {
		for n := from; n < to; n++ {
			if status := guess(n, strconv.Itoa(n)); status != http.StatusUnauthorized {
				t.Fatalf("address %d got %d", n, status)
			}
		}
		return liveHeap()
	}
	idle, filled, end := liveHeap(), heapAfter(0, 200_000), heapAfter(200_000, 1_000_000)
	t.Logf("heap: %.1f MiB idle, %.1f after 200,000 addresses, %.1f after a million", idle, filled, end)
	if end-idle > 64 || end-filled > 6 {
		t.Error("the heap grows with the number of addresses")
	}
	for range 10 {
		must.Equal(t, "a guess", guess(1_000_000, "alice"), http.StatusUnauthorized)
	}
	must.Equal(t, "the eleventh guess", guess(1_000_000, "alice"), http.StatusTooManyRequests)
}
