package client_test

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth/client"
	"github.com/dashauth/dashauth/internal/must"
)

const (
	home   = "https://gate.example"
	secret = "hush+hush/42"
)

// A network answers for every host, in memory.
type network http.HandlerFunc

func (n network) RoundTrip(r *http.Request) (*http.Response, error) {
	w := httptest.NewRecorder()
	n(w, r)
	return w.Result(), nil
}

func connect(t *testing.T, url string, credential client.Credential, base http.RoundTripper) *client.Client {
	t.Helper()
	return must.Get(client.New(client.Config{URL: url, Credential: credential, Base: base}))(t)
}

// call returns the answer's body, or the error's text.
func call(t *testing.T, c *client.Client, url string, body io.Reader) string {
	r := must.Get(http.NewRequestWithContext(t.Context(), http.MethodPost, url, body))(t)
	resp, err := (&http.Client{Transport: c}).Do(r)
	if err != nil {
		return err.Error()
	}
	defer resp.Body.Close()
	must.Equal(t, "the caller's request", r.Header.Get("Authorization")+resp.Request.Header.Get("Authorization"), "")
	return string(must.Get(io.ReadAll(resp.Body))(t))
}

func reply(w http.ResponseWriter, status int, body string) {
	w.Header().Set("Content-Type", "application/json")
	w.WriteHeader(status)
	_, _ = io.WriteString(w, body) //nolint:gosec // No browser reads it.
}

func TestCredentialsStayWithTheirOrigin(t *testing.T) {
	base := network(func(w http.ResponseWriter, r *http.Request) {
		if to := r.URL.Query().Get("to"); to != "" {
			w.Header().Set("Location", to)
			w.WriteHeader(http.StatusTemporaryRedirect)
		} else if r.URL.Path == "/api/auth/token" {
			reply(w, http.StatusOK, `{"access_token":"jwt","token_type":"Bearer"}`)
		} else {
			reply(w, http.StatusOK, cmp.Or(r.Header.Get("Authorization"), "nothing"))
		}
	})
	for header, credential := range map[string]client.Credential{
		"Basic YWxpY2U6czNjcmV0": client.Basic("alice", "s3cret"), "Bearer " + secret: client.Token(secret + "\n"), "Bearer jwt": client.JWT("node", secret),
	} {
		c := connect(t, home, credential, base)
		for to, want := range map[string]string{
			home + "/other": header, "https://GATE.example:443/": header,
			"http://gate.example/": "nothing", "http://gate.example:443/": "nothing", "https://gate.example:8443/": "nothing",
			"https://sub.gate.example/": "nothing", "https://other.example/": "nothing", "https://other.example/?to=" + home: "nothing",
		} {
			must.Equal(t, to, call(t, c, to, nil), want)
			must.Equal(t, "redirected to "+to, call(t, c, home+"/?to="+to, nil), want)
		}
	}
}

func TestSecretsNeverPrint(t *testing.T) {
	base := network(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		reply(w, http.StatusUnauthorized, `{"error":"invalid_client","detail":"not `+password+" "+r.Header.Get("Authorization")+`"}`)
	})
	for _, credential := range []client.Credential{client.Basic("node", secret), client.Token(secret), client.JWT("node", secret)} {
		c := connect(t, home, credential, base)
		_, err := c.DrainStatus(t.Context())
		must.Fail(t, err)
		for _, verb := range []string{"%v", "%+v", "%#v", "%s"} {
			must.Lack(t, fmt.Sprintf(strings.Repeat(verb, 4), c, *c, client.Config{Credential: credential}, err), "hush", "bm9kZT")
		}
	}
}

func TestABadConfigIsNamedWithoutItsSecret(t *testing.T) {
	for want, cfg := range map[string]client.Config{
		"must look like":   {URL: "gate.example", Credential: client.Token(secret)},
		"name or password": {URL: "https://alice:hush@gate.example", Credential: client.Token(secret)},
		"query":            {URL: home + "?token=hush", Credential: client.Token(secret)},
		"no Credential":    {URL: home},
		"colon":            {URL: home, Credential: client.Basic("alice:hush", secret)},
		"password is":      {URL: home, Credential: client.Basic("alice", "")},
		"token alone":      {URL: home, Credential: client.Token("Bearer hush")},
		"node's name":      {URL: home, Credential: client.JWT("", secret)},
	} {
		_, err := client.New(cfg)
		must.Fail(t, err, want)
		must.Lack(t, fmt.Sprint(err), "hush")
	}
}

func TestDrainCallsReportTheStatus(t *testing.T) {
	var seen string
	c := connect(t, home+"/sub/", client.Token(secret), network(func(w http.ResponseWriter, r *http.Request) {
		seen += r.Method + " " + r.URL.Path + string(must.Get(io.ReadAll(r.Body))(t)) + "\n"
		reply(w, http.StatusOK, `{"draining":true,"in_flight":3,"streams":1,"drained":true}`)
	}))
	want := client.DrainStatus{Draining: true, InFlight: 3, Streams: 1, Drained: true}
	must.Equal(t, "begin", must.Get(c.BeginDrain(t.Context()))(t), want)
	must.Equal(t, "status", must.Get(c.DrainStatus(t.Context()))(t), want)
	must.Equal(t, "cancel", must.Get(c.CancelDrain(t.Context()))(t), want)
	must.Equal(t, "requests", seen, `POST /sub/api/gateway/drain{"action":"drain"}
GET /sub/api/gateway/drain
POST /sub/api/gateway/drain{"action":"cancel"}
`)
}

func FuzzADrainAnswerIsAStatusOrAnAnswerError(f *testing.F) {
	for _, body := range []string{`{"draining":false}`, `{}`, `<html>`, `{"detail":"` + secret + `"}`} {
		f.Add(body, true)
		f.Add(body, false)
	}
	f.Fuzz(func(t *testing.T, body string, ok bool) {
		status := map[bool]int{true: http.StatusOK, false: http.StatusForbidden}[ok]
		c := connect(t, home, client.Token(secret), network(func(w http.ResponseWriter, _ *http.Request) { reply(w, status, body) }))
		_, err := c.DrainStatus(t.Context())
		if answer, failed := errors.AsType[*client.AnswerError](err); failed {
			must.Equal(t, "status", answer.Status, status)
			must.Lack(t, err.Error(), secret)
		} else if err != nil || !ok || !strings.Contains(body, ":") {
			t.Errorf("%d %q gave %v", status, body, err)
		}
	})
}

func FuzzACanonicalURLStaysAsItIs(f *testing.F) {
	for _, seed := range []string{" HTTPS://Gate.example:443/a%2Fb/ ", "http://[::1]:80", "http://a:/", "http://a:80:80", "http://u:p@a"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if once, err := client.CanonicalURL(text); err == nil {
			must.Equal(t, "again", must.Get(client.CanonicalURL(once))(t), once)
		}
	})
}
