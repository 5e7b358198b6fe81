package must

import (
	"flag"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

// Hold checks a property on so many cases, the same ones on every run. Pass
// -rapid.seed and -rapid.checks to explore others. rapid is configured only
// through flags, so the test must not be parallel.
func Hold(t *testing.T, cases int, property func(*rapid.T)) {
	t.Helper()
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(cases), "rapid.nofailfile": "true"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			Do(t, f.Value.Set(value))
			defer func() { Do(t, f.Value.Set(f.DefValue)) }()
		}
	}
	rapid.Check(t, property)
}
