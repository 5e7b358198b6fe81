// Command mux is a gorilla/mux application with a public path, and one for administrators.
//
//	DASHAUTH_USERS=alice:s3cret,bob:hunter2 go run ./examples/mux
package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/gorilla/mux"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/providers/password"
)

func report(w http.ResponseWriter, r *http.Request) {
	who, _ := dashboardauth.PrincipalFrom(r.Context())
	w.Header().Set("Content-Type", "application/json")
	if err := json.NewEncoder(w).Encode(map[string]string{"report": mux.Vars(r)["name"], "reader": who.Username}); err != nil {
		log.Print(err)
	}
}

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "address to listen on")
	flag.Parse()
	users, err := password.New(password.Config{Users: os.Getenv("DASHAUTH_USERS")})
	if err != nil {
		log.Fatal(err)
	}
	gate, err := dashboardauth.New(dashboardauth.Config{
		Providers: []dashboardauth.Provider{users},
		Admins:    []string{"alice"},
		Public:    []string{"/"},
		Rules:     []dashboardauth.Rule{{Paths: []string{"/reports/*"}, Roles: []string{"admin"}}},
	})
	if err != nil {
		log.Fatal(err)
	}
	defer gate.Close()

	router := mux.NewRouter()
	router.HandleFunc("/", func(w http.ResponseWriter, _ *http.Request) { fmt.Fprintln(w, "Only alice may read /reports/today.") })
	router.HandleFunc("/reports/{name}", report).Methods(http.MethodGet)
	// Not router.Use: mux skips its middleware for paths that it has no route for,
	// such as the sign-in page.
	log.Print((&http.Server{Addr: *listen, Handler: gate.Wrap(router), ReadHeaderTimeout: 10 * time.Second}).ListenAndServe())
}
