package bearer_test

import (
	"crypto/rand"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	mathrand "math/rand/v2"
	"strings"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth/providertest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/providers/bearer"
)

func secret() string { return rand.Text() + rand.Text() }

func TestSecondarySecretsWorkWithOrWithoutAPrimary(t *testing.T) {
	primary, old := secret(), secret()
	for _, token := range []string{primary, ""} {
		p := must.Get(bearer.New(bearer.Config{Token: token, Secondary: []string{secret(), old}}))(t)
		for sent, want := range map[string]bool{primary: token != "", old: true, "": false, old[1:]: false, old + "x": false} {
			id, err := p.VerifyToken(t.Context(), sent)
			must.Equal(t, "accepted", err == nil && id.Subject == "service", want)
		}
	}
}

func TestWeakSecretsAreRefusedWithTheReason(t *testing.T) {
	for weak, want := range map[string]string{
		"hunter2":                                 "too short",
		strings.Repeat("ab", 32):                  "only 2 different",
		strings.Repeat("Passw0rd!", 6):            "come round again",
		strings.Repeat("0123456789abcdef", 4):     "come round again",
		strings.Repeat("k3J+x0Zr8sT1u2v9", 2):     "come round again",
		"abcdefghijklmnopqrstuvwxyz0123456789":    "mostly runs",
		"correct horse battery staple and more..": "a space",
		`"` + secret() + `"`:                      "quote",
		strings.Repeat(secret(), 30):              "longer than",
	} {
		_, err := bearer.New(bearer.Config{Token: secret(), Secondary: []string{weak}})
		must.Fail(t, err, "secondary secret 1", want, "dashauth secret")
		must.Lack(t, fmt.Sprint(err), weak)
	}
}

func TestRandomSecretsAreAccepted(t *testing.T) {
	random, raw := mathrand.NewChaCha8([32]byte{}), make([]byte, 32)
	for range 10_000 {
		must.Get(random.Read(raw))(t)
		must.Get(bearer.New(bearer.Config{Token: hex.EncodeToString(raw), Secondary: []string{base64.StdEncoding.EncodeToString(raw)}}))(t)
	}
}

func TestTheKit(t *testing.T) {
	secret := rand.Text() + rand.Text()
	providertest.Run(t, must.Get(bearer.New(bearer.Config{Token: secret}))(t), providertest.Samples{Token: secret})
}
