package bearer

import (
	"fmt"
	"strings"
)

const (
	minLength = 32
	maxLength = 1024
)

func checkSecret(which, secret string) error {
	if fault := weakness(secret); fault != "" {
		return fmt.Errorf(`%s %s; make one with "dashauth secret"`, which, fault)
	}
	return nil
}

// weakness catches what people type instead of a random value. It is no entropy
// estimate: its bounds are so far from what chance gives that 32 random bytes, in
// hex or base64, fail less than once in 10^15 times.
func weakness(secret string) string {
	switch {
	case strings.ContainsFunc(secret, func(r rune) bool { return r <= ' ' || r > '~' }):
		return "has a space or a character that cannot go in a header"
	case strings.IndexAny(secret, `"'`) == 0:
		return "starts with a quote, which an environment file may have left there"
	case len(secret) < minLength:
		return fmt.Sprintf("is too short: it has %d characters and needs %d", len(secret), minLength)
	case len(secret) > maxLength:
		return fmt.Sprintf("is longer than %d characters", maxLength)
	}

	sample := secret[:min(len(secret), 128)] // a longer one would repeat by chance
	chars, triples, steps := map[byte]bool{}, map[string]bool{}, 0
	for i := range len(sample) {
		chars[sample[i]] = true
		triples[sample[max(i-2, 0):i+1]] = true
		if i > 0 && sample[i]-sample[i-1]+1 <= 2 {
			steps++
		}
	}
	switch {
	case len(chars) < 8:
		return fmt.Sprintf("is repetitive: it has only %d different characters", len(chars))
	case len(triples)*5 <= len(sample)*3:
		return "is repetitive: the same characters come round again"
	case steps*4 > len(sample)*3:
		return `is repetitive: it is mostly runs such as "aaaa" or "1234"`
	}
	return ""
}
