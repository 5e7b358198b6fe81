package session

import "testing"

// ASVS 7.2.2 and 7.2.3. No test can show randomness, but a bit that never varies shows its lack.
func TestEveryTokenHasAFreshSecretOf256Bits(t *testing.T) {
	seen := map[[32]byte]bool{}
	var ones, zeros [32]byte
	for range 100 {
		first := newToken()
		for _, token := range []Token{first, first.successor()} {
			if seen[token.parts.Secret] {
				t.Fatal("a secret came twice")
			}
			seen[token.parts.Secret] = true
			for i, b := range token.parts.Secret {
				ones[i], zeros[i] = ones[i]|b, zeros[i]|^b
			}
		}
	}
	for i := range ones {
		if ones[i]&zeros[i] != 0xff {
			t.Errorf("byte %d has a bit that never varies", i)
		}
	}
}
