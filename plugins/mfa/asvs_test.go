package mfa_test

import (
	"strings"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/must"
)

// ASVS 6.5.2, 6.5.3 and 6.5.4. Both are in base32, with five bits to a character.
func TestSeedsAndRecoveryCodesAreLongAndNeverRepeat(t *testing.T) {
	w, seen := start(t, dashboardauth.Config{}), map[string]bool{}
	for _, username := range []string{"bob", "lisa", "root"} {
		w.enrol(w.As(username))
		must.Equal(t, "a seed of 160 bits", len(w.secret) >= 32, true)
		seen[w.secret] = true
		for _, code := range w.recovery {
			must.Equal(t, "a code of 120 bits", len(strings.ReplaceAll(code, "-", "")) >= 24, true)
			seen[code] = true
		}
	}
	must.Equal(t, "distinct seeds and codes", len(seen), 33)
}
