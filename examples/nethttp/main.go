// Command nethttp is a net/http application behind a gate.
//
//	DASHAUTH_USERS=alice:s3cret go run ./examples/nethttp
package main

import (
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/providers/password"
)

func hello(w http.ResponseWriter, r *http.Request) {
	who, _ := dashboardauth.PrincipalFrom(r.Context())
	w.Header().Set("Content-Type", "text/plain; charset=utf-8")
	fmt.Fprintf(w, "Hello, %s. /auth/logout signs you out.\n", who.DisplayName)
}

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "address to listen on")
	flag.Parse()
	users, err := password.New(password.Config{Users: os.Getenv("DASHAUTH_USERS")})
	if err != nil {
		log.Fatal(err)
	}
	gate, err := dashboardauth.New(dashboardauth.Config{Providers: []dashboardauth.Provider{users}})
	if err != nil {
		log.Fatal(err)
	}
	defer gate.Close()

	app := http.NewServeMux()
	app.HandleFunc("GET /{$}", hello)
	log.Print((&http.Server{Addr: *listen, Handler: gate.Wrap(app), ReadHeaderTimeout: 10 * time.Second}).ListenAndServe())
}
