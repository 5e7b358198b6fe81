package account_test

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/peopletest"
)

// ASVS 6.2.6, 6.2.7 and 6.4.2.
func TestPasswordFieldsAreMaskedAndOpenToManagers(t *testing.T) {
	site := peopletest.Start(t, dashboardauth.Config{}, nil)
	token := must.Get(site.Accounts.NewPasswordLink(t.Context(), site.Bob, site.Now().Add(time.Hour)))(t)
	inputs := regexp.MustCompile(`<input[^>]* name="(\w+)"[^>]*>`)
	for want, answer := range map[string]*gatetest.Answer{
		"username password":             site.Client().Get("/login"),
		"email":                         site.Client().Get("/forgot"),
		"password confirm":              site.Client().Get("/reset?token=" + token),
		"current password confirm name": site.As("bob").Get(page),
	} {
		must.Lack(t, answer.Is(http.StatusOK).Body, "onpaste", `"paste"`, "'paste'")
		var asked []string
		for _, input := range inputs.FindAllStringSubmatch(answer.Body, -1) {
			tag, name := input[0], input[1]
			if strings.Contains(tag, "hidden") {
				continue
			}
			if asked = append(asked, name); name == "password" || name == "current" || name == "confirm" {
				must.Contain(t, tag, `type="password"`, `-password"`) // the end of its autocomplete
				must.Lack(t, tag, "readonly", "maxlength")
			}
		}
		must.Equal(t, "fields", strings.Join(asked, " "), want)
	}
}

// ASVS 6.2.8, 6.2.9 and 6.2.10.
func TestALongPasswordIsKeptAsTypedAndNeverExpires(t *testing.T) {
	site := peopletest.Start(t, dashboardauth.Config{}, nil)
	typed := " Spaces, CASE and " + peopletest.NewPassword + " "
	site.As("bob").Act(page, "password", url.Values{"current": {peopletest.Password}, "password": {typed}, "confirm": {typed}}.Encode()).Is(http.StatusSeeOther)
	for _, near := range []string{strings.TrimSpace(typed), strings.ToLower(typed), typed[:72]} {
		site.Client().Login("bob", near).Is(http.StatusUnauthorized)
	}
	site.Advance(10 * 365 * 24 * time.Hour)
	site.SignedIn("bob", typed).Get("/").Seen()
}

// ASVS 7.4.4.
func TestEveryPanelOffersToSignOut(t *testing.T) {
	site := peopletest.Start(t, dashboardauth.Config{}, nil)
	root := site.As("root")
	for _, panel := range []string{"account", "account/security", "admin", "admin/user?user=" + site.Bob.ID, "admin/sessions", "admin/tokens", "admin/audit"} {
		root.Get("/auth/"+panel).Is(http.StatusOK, `<a href="/auth/logout">Sign out</a>`)
	}
}
