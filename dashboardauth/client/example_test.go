package client_test

import (
	"context"
	"fmt"
	"html"
	"io"
	"log"
	"net/http"
	"net/http/httptest"

	"github.com/dashauth/dashauth/dashboardauth/client"
)

func Example() {
	gate := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		name, _, _ := r.BasicAuth()
		_, _ = io.WriteString(w, "hello, "+html.EscapeString(name))
	}))
	defer gate.Close()

	transport, err := client.New(client.Config{URL: gate.URL, Credential: client.Basic("alice", "open sesame")})
	if err != nil {
		log.Fatal(err)
	}
	r, err := http.NewRequestWithContext(context.Background(), http.MethodGet, gate.URL+"/api/jobs", nil)
	if err != nil {
		log.Fatal(err)
	}
	resp, err := (&http.Client{Transport: transport}).Do(r)
	if err != nil {
		log.Fatal(err)
	}
	defer resp.Body.Close()
	body, err := io.ReadAll(resp.Body)
	fmt.Println(string(body), err)
	// Output: hello, alice <nil>
}
