package providertest

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth"
)

// garbled is what a stranger might send, within the gate's limits.
var garbled = []string{"*", "%", "' OR '1'='1", "*)(uid=*", "../../x", `{"a":`, "a\x00b", "\xff\xfe", "名前", strings.Repeat("A", 256)}

var foreignTokens = []string{
	"0123456789abcdef0123456789abcdef0123456789abcdef",
	"dashauth_aaaaaaaaaaaa_aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa",
	"eyJhbGciOiJub25lIn0.eyJzdWIiOiJhZG1pbiJ9.", // {"alg":"none"}, {"sub":"admin"}
	"a.b.c", "..", "x", strings.Repeat("A", 8<<10),
}

func (k *kit) has(c dashboardauth.Capability) bool {
	return slices.ContainsFunc(k.ways, func(w *way) bool { return w.capability == c })
}

// refuses returns the text of the refusal, or "" if there was none.
func (k *kit) refuses(check, what string, try attempt, want error, mend string) string {
	_, err := k.call(k.ctx, what, try)
	k.expect(errors.Is(err, want) || errors.Is(err, errBroken), check, what+" "+outcome(err), mend)
	if err == nil {
		return ""
	}
	return err.Error()
}

func (k *kit) checkPasswords() {
	if !k.has(dashboardauth.SupportsPassword) {
		return
	}
	invalid := dashboardauth.ErrInvalidCredentials
	const mend = "Return ErrInvalidCredentials, or an error that wraps it."
	wrong := k.refuses("wrong password", "a wrong password", k.password(k.Username, k.WrongPassword), invalid, mend)
	k.refuses("wrong password", "the password with a letter added", k.password(k.Username, k.Password+"x"), invalid, "Compare all of the password.")
	unknown := k.refuses("unknown user", "an unknown user", k.password(k.UnknownUser, k.WrongPassword), invalid, mend)
	k.refuses("unknown user", "an unknown user with someone's password", k.password(k.UnknownUser, k.Password), invalid, mend)
	k.expect(wrong == "" || unknown == "" || strings.ReplaceAll(unknown, k.UnknownUser, k.Username) == wrong, "unknown user",
		fmt.Sprintf("an unknown user gave %q, but a wrong password %q", unknown, wrong), "Return the same error for both, so that nobody learns who has an account.")
	for _, username := range []string{k.Username, k.UnknownUser, ""} {
		k.refuses("empty password", "an empty password", k.password(username, ""), invalid, "Refuse it first: to LDAP it means anonymous, and a missing map entry equals it.")
	}
	for _, text := range garbled {
		k.refuses("garbled input", fmt.Sprintf("the username %.20q", text), k.password(text, k.Password), invalid,
			"Escape what is typed, and answer ErrInvalidCredentials to what cannot be a name.")
	}
	k.refuses("garbled input", "a password that is not text", k.password(k.Username, "\x00\xff"), invalid, mend)

	// The gate throttles guesses by the name without its case.
	if other := strings.ToUpper(k.Username); other != k.Username {
		id, err := k.call(k.ctx, "the username in capitals", k.password(other, k.Password))
		k.expect(err != nil || id.Subject == k.ways[0].subject, "subject", "the username in capitals gave another Subject", "Take it from the user's record, not from what was typed.")
	}
}

func (k *kit) checkTokens() {
	if !k.has(dashboardauth.SupportsToken) {
		return
	}
	const mend = `Return ErrInvalidCredentials, which means "not mine". Any other error turns a 401 into a 503.`
	middle := len(k.Token) / 2
	altered := k.Token[:middle] + map[bool]string{true: "1", false: "0"}[k.Token[middle] == '0'] + k.Token[middle+1:]
	for i, tokens := range [][]string{k.BadTokens, foreignTokens, append([]string{"", k.Token[:middle], k.Token + "x", altered}, garbled...)} {
		check := []string{"bad token", "foreign token", "garbled token"}[i]
		for _, token := range tokens {
			what := fmt.Sprintf("the %s %.20q", check, token)
			if i == 0 || strings.HasPrefix(token, k.Token[:middle]) {
				what = "a " + check // which may be nearly a secret
			}
			k.refuses(check, what, k.token(token), dashboardauth.ErrInvalidCredentials, mend)
		}
	}
}

func (k *kit) checkCodes() {
	if !k.has(dashboardauth.SupportsOAuth) {
		return
	}
	for _, code := range append([]string{"not-a-code"}, garbled...) {
		k.refuses("bad code", fmt.Sprintf("the code %.20q", code), k.code(newFlow(), code), dashboardauth.ErrInvalidCode, "Return an error that wraps ErrInvalidCode.")
	}
}
