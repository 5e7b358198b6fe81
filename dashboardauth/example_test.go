package dashboardauth_test

import (
	"context"
	"fmt"
	"log"
	"net/http"
	"net/http/httptest"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth"
	passwords "github.com/dashauth/dashauth/providers/password"
)

func Example() {
	users, err := passwords.New(passwords.Config{Users: "alice:s3cret"})
	if err != nil {
		log.Fatal(err)
	}
	gate, err := dashboardauth.New(dashboardauth.Config{Providers: []dashboardauth.Provider{users}})
	if err != nil {
		log.Fatal(err)
	}
	defer gate.Close()
	handler := gate.Wrap(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		who, _ := dashboardauth.PrincipalFrom(r.Context())
		fmt.Println("hello,", who.Username)
	}))

	// What a browser would do:
	ctx, login := context.Background(), httptest.NewRecorder()
	handler.ServeHTTP(login, httptest.NewRequestWithContext(ctx, "POST", "/auth/password-login", strings.NewReader("username=alice&password=s3cret")))
	page := httptest.NewRequestWithContext(ctx, "GET", "/", nil)
	page.Header.Set("Cookie", login.Header().Get("Set-Cookie"))
	handler.ServeHTTP(httptest.NewRecorder(), page)
	// Output: hello, alice
}
