package main

import (
	"net/http"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/internal/browsertest"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestAPersonUsesPrometheusAndSignsOut(t *testing.T) {
	program, address := must.Program(t, "prometheus", "prometheus"), gatetest.FreeAddress(t)
	tab := browsertest.Start(t, "")
	prometheus := gatetest.Run(t, nil, program,
		"--config.file", gatetest.WriteFile(t, "prometheus.yml", "{}"), "--storage.tsdb.path", t.TempDir(), "--web.listen-address", address)
	prometheus.AwaitLog("ready to receive web requests", 1)
	g := serve(t, alice, "--upstream", "http://"+address, "--title", "Prometheus")

	tab.Open(g.URL + "/classic/graph?g0.expr=6*7&g0.tab=1")
	tab.Until(`document.activeElement.name == "username"`)
	tab.Shot("login")
	tab.Type("alice\twrong\r")
	tab.Sees("Wrong username or password.")
	tab.Shot("login-failed")
	tab.Press("Show")
	must.Equal(t, "revealed", tab.Eval(`document.getElementById("password").type`), "text")
	tab.Fill("password", "s3cret\r")

	result := `document.querySelector(".console_table")?.innerText`
	tab.Until(result + `.includes("42")`)
	tab.Fill("expr", "1234+4321")
	tab.Press("Execute")
	tab.Until(result + `.includes("5555")`)
	must.Equal(t, "a POST from the page", tab.Eval(`fetch("/api/v1/query", {method: "POST", body: new URLSearchParams({query: "1"})}).then(r => r.status)`), "200")
	must.Lack(t, tab.Eval("document.cookie"), "dashauth_session")

	prometheus.Stop()
	tab.Open(g.URL + "/classic/status")
	tab.Sees("The application is not answering")
	tab.Shot("upstream-down")
	tab.Press("Sign out")
	tab.Sees("You are signed in as alice.")
	tab.Shot("logout")
	tab.Press("Sign out")
	tab.Sees("You are signed out.")
	tab.Open(g.URL + "/classic/flags")
	tab.IsAt(g.URL + "/login?next=%2Fclassic%2Fflags")
}

// To the browser dash.test is a machine on the LAN: not a secure context, so it
// sends no Sec-Fetch headers.
func TestPlainHTTPOnALANWithAndWithoutScripts(t *testing.T) {
	tab := browsertest.Start(t, "")
	one := serve(t, alice, upstream(t, gatetest.Echo), "--access-ttl=1ms").at("dash.test")
	two := serve(t, "DASHAUTH_USERS=bob:other", upstream(t, gatetest.Echo), "--instance=two").at("dash.test")

	tab.Open(one + "/x?a=1&b=2#panel")
	tab.SignIn("alice", "s3cret")
	tab.IsAt(one + "/x?a=1&b=2#panel")

	tab.DisableScripts()
	tab.Open(two + "/y?a=1&b=2")
	tab.SignIn("bob", "wrong")
	tab.IsAt(two + "/auth/password-login")
	tab.Sees("Wrong username or password.")
	tab.Fill("password", "other\r")
	tab.IsAt(two + "/y?a=1&b=2")

	for range 3 { // each of these rotates the cookie
		tab.Open(one + "/")
		tab.Sees(`"Remote-User":["alice"]`)
	}
}

func TestABrowserThatRefusesCookiesIsToldSo(t *testing.T) {
	tab := browsertest.Start(t, `{"profile": {"default_content_setting_values": {"cookies": 2}}}`)
	tab.Open(serve(t, alice).URL)
	tab.SignIn("alice", "s3cret")
	tab.Sees("Allow cookies for this site")
}

func TestTheSetupLinkLeadsIntoTheApplication(t *testing.T) {
	tab := browsertest.Start(t, "")
	logo := gatetest.WriteFile(t, "logo.svg", `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 8 8"><circle cx="4" cy="4" r="4" fill="teal"/></svg>`)
	g := serve(t, upstream(t, gatetest.Echo), "--logo", logo, "--title", "Home <lab>")
	tab.Open(g.URL)
	tab.Sees("Nobody can sign in yet")
	tab.Open(find(t, `http://\S+/auth/setup\S+`, g.Stderr.String()))
	tab.Sees("Home <lab>")
	tab.Until(`document.querySelector("img").naturalWidth > 0`)
	tab.Shot("setup")
	tab.Fill("username", "root\tpurple monday kettle\tpurple monday kettle\r")
	tab.Sees(`"Remote-User":["root"]`)
	must.Contain(t, g.run("", "user", "list"), "root", "admin")
}

func TestTheDemoNeedsNoSetup(t *testing.T) {
	g := launch(t, "demo", "DASHAUTH_USERS=ignored")
	g.Await("the credentials", func() bool { return strings.Contains(g.Stdout.String(), "password:") })
	password := find(t, `password: (\S+)`, g.Stdout.String())
	c := g.client()
	c.Get("/").Is(http.StatusUnauthorized)
	c.Login("demo", password).Is(http.StatusOK)
	c.Get("/").Is(http.StatusOK, "Sample dashboard")

	tab := browsertest.Start(t, "")
	tab.Open(g.URL)
	tab.SignIn("demo", password)
	tab.Sees("Signed in as demo")
	tab.Sees("Live panel: connected")
	tab.Shot("demo")

	other := tab.NewTab()
	other.Open(g.URL + "/auth/logout")
	other.Press("Sign out")
	tab.Sees("Live panel: closed")
	must.Contain(t, g.Stdout.String(), "ws_ticket_minted")
	must.Lack(t, g.Stdout.String()+g.Stderr.String(), "dashauth_ws_")
}
