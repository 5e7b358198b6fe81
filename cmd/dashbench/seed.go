package main

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"math"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/keys"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/dashboardauth/store/sqlite"
	"github.com/dashauth/dashauth/providers/password"
)

// seed makes a data directory with n sessions, and returns the Cookie line of every
// tenth. The logins are real, but go to memory first, since each would wait for the disk.
func seed(ctx context.Context, dir, users string, n int) (cookies []string, err error) {
	dirErr := os.Mkdir(dir, 0o700)
	ring, keysErr := keys.Open(filepath.Join(dir, "keys"))
	provider, usersErr := password.New(password.Config{Users: users})
	if err := errors.Join(dirErr, keysErr, usersErr); err != nil {
		return nil, err
	}
	memory := store.NewMemory()
	gate, err := dashboardauth.New(dashboardauth.Config{Providers: []dashboardauth.Provider{provider}, Store: memory, Keys: ring, Logger: slog.New(slog.DiscardHandler)})
	if err != nil {
		return nil, err
	}
	defer gate.Close()
	handler, form := gate.Wrap(http.NotFoundHandler()), url.Values{"username": {"alice"}, "password": {secret}}.Encode()
	for i := range n {
		w := httptest.NewRecorder()
		handler.ServeHTTP(w, httptest.NewRequestWithContext(ctx, http.MethodPost, "/auth/password-login", strings.NewReader(form)))
		var pairs []string
		for _, line := range w.Header().Values("Set-Cookie") {
			pair, _, _ := strings.Cut(line, ";")
			pairs = append(pairs, pair)
		}
		if len(pairs) == 0 {
			return nil, fmt.Errorf("a login got %d %s", w.Code, w.Body)
		}
		if i%10 == 0 {
			cookies = append(cookies, "Cookie: "+strings.Join(pairs, "; "))
		}
	}
	return cookies, save(ctx, memory, filepath.Join(dir, "dashauth.db"))
}

func save(ctx context.Context, from store.Store, path string) error {
	to, err := sqlite.Open(ctx, path)
	if err != nil {
		return err
	}
	records, err := from.List(ctx, "", "", math.MaxInt32)
	for page := range slices.Chunk(records, 5000) {
		var ops []store.Op
		for _, rec := range page {
			ops = append(ops, store.Put(rec.Key, rec.Value, rec.Expires))
		}
		err = errors.Join(err, to.Apply(ctx, ops...))
	}
	return errors.Join(err, to.Close())
}
