package main

import (
	"bufio"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestRequestsReachTheApplicationByteForByte(t *testing.T) {
	t.Parallel()
	c := serve(t, alice, "--public=/static/*", upstream(t, gatetest.Echo)).signedIn()
	for _, target := range []string{
		"/api/vhosts/%2F/x", "/a//b", "//a/%2f", "/?a=1;b=2", "/a/../b/./c", "/a|b/%2F/é?q=%zz&|", "/%7euser/%41", "/x?", "/auth/theirs", "/health/",
	} {
		seen := c.Post(target, "the body").Seen()
		must.Equal(t, "request", seen.Method+" "+seen.Target+" "+seen.Body, "POST "+target+" the body")
	}
}

func TestTheApplicationIsToldOnlyWhatTheGateKnows(t *testing.T) {
	t.Parallel()
	app := upstream(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header()["Set-Cookie"] = []string{"dashauth_session=planted", "theirs=1"}
		gatetest.Echo(w, r)
	})
	claims := []string{
		"Host: dash.test", "X-Forwarded-For: 203.0.113.9, 198.51.100.7", "X-Forwarded-Host: outer.test", "X_Forwarded_For: forged", "X-Real-IP: forged",
		"Forwarded: for=forged", "X-Original-URL: /forged", "Remote_User: forged", "Connection: Remote-User", "Authorization: Basic dGhlaXJz",
	}
	for flag, want := range map[string]string{
		"--title=Direct":                "dash.test [127.0.0.1] [dash.test] [http] [alice] [Basic dGhlaXJz] [] []",
		"--trusted-proxies=127.0.0.0/8": "outer.test [198.51.100.7] [outer.test] [http] [alice] [Basic dGhlaXJz] [] []",
	} {
		answer := serve(t, alice, app, flag).signedIn().Get("/", claims...)
		h := answer.Seen().Header
		must.Equal(t, flag, fmt.Sprint(answer.Seen().Host, " ", h["X-Forwarded-For"], h["X-Forwarded-Host"], h["X-Forwarded-Proto"],
			h["Remote-User"], h["Authorization"], h["Cookie"], h["Accept-Encoding"]), want)
		must.Lack(t, answer.Body, "forged")
		must.Equal(t, "cookies", answer.SetCookies(), "theirs=1")
	}
}

// Each side waits for the other's last line, so any buffering would hang this.
func TestBodiesStreamInBothDirections(t *testing.T) {
	t.Parallel()
	c := serve(t, alice, upstream(t, func(w http.ResponseWriter, r *http.Request) {
		control := http.NewResponseController(w)
		_ = control.EnableFullDuplex()
		w.Header().Set("Content-Type", "text/event-stream")
		_ = control.Flush()
		for lines := bufio.NewScanner(r.Body); lines.Scan(); _ = control.Flush() {
			fmt.Fprintln(w, "data:", len(lines.Text()))
		}
	})).signedIn()
	body, upload := io.Pipe()
	defer upload.Close()
	go fmt.Fprintln(upload)
	resp := c.Open(c.Request(http.MethodPost, "/", body))
	defer resp.Body.Close()
	events := bufio.NewReader(resp.Body)
	for n := range 3 {
		must.Equal(t, "event", must.Get(events.ReadString('\n'))(t), fmt.Sprintln("data:", n))
		fmt.Fprintln(upload, strings.Repeat("x", n+1))
	}
}

func echoSocket(w http.ResponseWriter, r *http.Request) {
	conn, err := websocket.Accept(w, r, nil)
	for err == nil {
		var message []byte
		if _, message, err = conn.Read(r.Context()); err == nil {
			err = conn.Write(r.Context(), websocket.MessageText, []byte(r.Header.Get("Remote-User")+": "+string(message)))
		}
	}
}

// dial opens a WebSocket as c, or returns the status with which it was refused.
func dial(t *testing.T, c *gatetest.Client, target string, header ...string) (*websocket.Conn, int) {
	t.Helper()
	conn, resp, err := websocket.Dial(t.Context(), c.URL+target, &websocket.DialOptions{ //nolint:bodyclose // Dial closes it.
		HTTPClient: &http.Client{Transport: c.Transport}, HTTPHeader: c.Request(http.MethodGet, "/", nil, header...).Header,
	})
	if resp == nil {
		t.Fatal(err)
	}
	if conn != nil {
		t.Cleanup(func() { _ = conn.CloseNow() })
	}
	return conn, resp.StatusCode
}

func exchange(t *testing.T, conn *websocket.Conn, message string) string {
	t.Helper()
	must.Do(t, conn.Write(t.Context(), websocket.MessageText, []byte(message)))
	_, answer, err := conn.Read(t.Context())
	must.Do(t, err)
	return string(answer)
}

func TestWebSocketsPassUntilLogout(t *testing.T) {
	t.Parallel()
	g := serve(t, alice, upstream(t, echoSocket))
	_, status := dial(t, g.client(), "/")
	must.Equal(t, "anonymous", status, http.StatusUnauthorized)
	c := g.signedIn()
	_, status = dial(t, c, "/", "Origin: http://evil.test")
	must.Equal(t, "from another site", status, http.StatusForbidden)

	conn, _ := dial(t, c, "/", "Origin: "+g.URL)
	must.Equal(t, "echo", exchange(t, conn, "hello"), "alice: hello")
	c.Post("/auth/logout", "", c.CSRF()).Is(http.StatusOK)
	_, _, err := conn.Read(t.Context())
	must.Fail(t, err)
}

func TestAnHTTPSUpstreamIsVerified(t *testing.T) {
	t.Parallel()
	cert := gatetest.NewCertificate(t)
	app := httptest.NewUnstartedServer(http.HandlerFunc(gatetest.Echo))
	app.TLS = cert.Server
	app.StartTLS()
	defer app.Close()

	seen := serve(t, alice, "--upstream", app.URL, "--upstream-ca", cert.CertFile, "--rewrite-host").signedIn().Get("/").Seen()
	must.Equal(t, "Host", "https://"+seen.Host, app.URL)

	g := serve(t, alice, "--upstream", app.URL)
	c := g.signedIn()
	c.Get("/x?secret=1").Is(http.StatusBadGateway, `"error":"upstream_unavailable"`)
	c.Get("/api/auth/me").Is(http.StatusOK)
	g.AwaitLog("unknown authority", 1)
	must.Lack(t, g.Stderr.String(), "secret=1")
}

func TestAnEarlyAnswerLeavesTheConnectionUsable(t *testing.T) {
	t.Parallel()
	down := serve(t, alice, "--upstream=http://"+gatetest.FreeAddress(t)).signedIn()
	early := serve(t, alice, upstream(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header()["Content-Type"] = nil
		w.WriteHeader(http.StatusRequestEntityTooLarge)
		fmt.Fprint(w, "<html>not meant as a page")
	})).signedIn()
	for range 5 {
		down.Post("/", "unread").Is(http.StatusBadGateway)
		must.Equal(t, "Content-Type", early.Post("/", "unread").Is(http.StatusRequestEntityTooLarge).Header.Get("Content-Type"), "")
	}
}

func TestASlowAnswerOfKnownLengthArrivesAsItIsWritten(t *testing.T) {
	arrived := make(chan struct{})
	c := serve(t, alice, upstream(t, func(w http.ResponseWriter, _ *http.Request) {
		w.Header().Set("Content-Length", "2")
		fmt.Fprint(w, "a")
		must.Do(t, http.NewResponseController(w).Flush())
		select {
		case <-arrived:
			fmt.Fprint(w, "b")
		case <-time.After(20 * time.Second):
			fmt.Fprint(w, "!")
		}
	})).signedIn()
	resp := c.Open(c.Request(http.MethodGet, "/", nil))
	defer resp.Body.Close()
	must.Get(resp.Body.Read(make([]byte, 1)))(t)
	close(arrived)
	must.Equal(t, "the rest", string(must.Get(io.ReadAll(resp.Body))(t)), "b")
}
