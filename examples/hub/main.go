// Command hub is a WebSocket hub on which each node may use only its own topics.
// It keeps everything in memory, and prints its nodes' secrets when it starts.
package main

import (
	"context"
	"flag"
	"log"
	"net/http"
	"os"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/keys"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/plugins/issuer"
	"github.com/dashauth/dashauth/providers/apitoken"
)

var roles = map[string][]string{
	"ui":       {"plans", "verdicts"},
	"reasoner": {"plans", "facts.*"},
	"governor": {"*"},
	"scribe":   {"facts.*", "verdicts"},
	"hermes":   {"mail.*"},
}

func main() {
	listen := flag.String("listen", "127.0.0.1:8080", "address to listen on")
	flag.Parse()
	log.Fatal(run(*listen))
}

func run(listen string) error {
	data := store.NewMemory()
	for role := range roles {
		_, secret, err := apitoken.In(data).Create(context.Background(), apitoken.Token{Name: role + "-1", Role: role})
		if err != nil {
			return err
		}
		log.Printf("curl -X POST -u %s-1:%s http://%s/api/auth/token", role, secret, listen)
	}
	tokens, err := issuer.New(issuer.Config{Roles: roles})
	if err != nil {
		return err
	}
	gate, err := dashboardauth.New(dashboardauth.Config{
		Providers: []dashboardauth.Provider{new(apitoken.Provider)},
		Plugins:   []dashboardauth.Plugin{tokens},
		Rules:     []dashboardauth.Rule{{Paths: []string{"/ws/mesh/{topic}"}}},
		Store:     data, Keys: keys.Generate(), Audit: audit.NewWriter(os.Stdout),
	})
	if err != nil {
		return err
	}
	defer gate.Close()

	app := http.NewServeMux()
	app.Handle("GET /ws/mesh/{topic}", &hub{members: map[chan []byte]string{}})
	log.Printf("then connect to ws://%s/ws/mesh/plans?token=ACCESS_TOKEN", listen)
	return (&http.Server{Addr: listen, Handler: gate.Wrap(app), ReadHeaderTimeout: 10 * time.Second}).ListenAndServe()
}
