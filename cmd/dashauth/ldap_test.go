package main

import (
	"net/http"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/ldaptest"
	"github.com/dashauth/dashauth/internal/must"
)

func TestADirectoryStandsBehindLocalUsers(t *testing.T) {
	t.Parallel()
	d := ldaptest.Start(t)
	d.AddGroup("ops", ldaptest.Groups, d.AddUser("Bob", "bob"))
	d.AddUser("Another Alice", "alice")
	file := gatetest.WriteFile(t, "dashauth.toml", `[ldap]
start_tls = true
bind_dn = "`+ldaptest.BindDN+`"
base_dn = "`+ldaptest.People+`"
group_base_dn = "`+ldaptest.Groups+`"
`)
	g := serve(t, alice, upstream(t, gatetest.Echo), "DASHAUTH_CONFIG="+file, "DASHAUTH_LDAP_URL="+d.URL, "DASHAUTH_LDAP_CA="+d.CAFile,
		"DASHAUTH_LDAP_BIND_PASSWORD_FILE="+gatetest.WriteFile(t, "password", ldaptest.BindPassword+"\n"))
	for typed, words := range map[string][]string{"BOB": {"bob", "ops"}, "alice": {"ldap:alice"}} {
		c := g.client()
		c.Login(typed, ldaptest.Password).Is(http.StatusOK)
		var headers strings.Builder
		must.Do(t, c.Get("/").Seen().Header.Write(&headers))
		must.Contain(t, headers.String(), words...)
	}
	g.client().Login("bob", "wrong").Is(http.StatusUnauthorized)

	d.Stop()
	g.client().Login("bob", ldaptest.Password).Is(http.StatusServiceUnavailable)
	g.signedIn().Get("/").Is(http.StatusOK)
	must.Lack(t, g.Stderr.String()+g.auditLog(), ldaptest.Password, ldaptest.BindPassword)
}
