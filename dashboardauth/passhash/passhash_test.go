package passhash_test

import (
	"strings"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth/passhash"
	"github.com/dashauth/dashauth/internal/must"
)

// Hashes of "s3cret" from Apache's htpasswd, openssl passwd and the argon2
// reference tool, with the weakness that each should report.
var foreign = map[string]string{
	"$2y$04$S8G6MebcALiqsP/yxbHU4.dTYRweI.XXS9FbX9HecUmSUP92t0oi6":                                                           "cost 4",
	"$apr1$YLPr.WDk$l6nNrrXC/7.CqjQTN7oby.":                                                                                  "MD5",
	"$1$R7lqGV5V$MJVsG8LtmJOiYgrmVk.VF/":                                                                                     "MD5",
	"$5$LSh.LgderPqP/9i1$ifRoaDqTHqo6fQPESzLrsE9vjcc.tXatkDELft06n/3":                                                        "5000 rounds",
	"$6$rounds=6000$eshk50Zc7w1v66aK$HVpoqOlm6bxCHnCKW4YuJi0.CeA/AsE/MlUs5kzvOy1ZvBsLick./jMbetRGKZh/3lDCLdrCAgSqpBAvcp7n51": "6000 rounds",
	"{SHA}/vNB+F2HQ559kaLUZbmHHvZrXpg=":                                                                                      "SHA-1",
	"$argon2id$v=19$m=64,t=1,p=2$c2FsdHNhbHRzYWx0$GVy9Rz30j0Mb1/TTdK4DVDBCbDTTRfC2+N8Npbuk3eU":                               "64 KiB",
}

func matches(t *testing.T, h passhash.Hash, password string) bool {
	t.Helper()
	return must.Get(h.Matches(t.Context(), password))(t)
}

func TestOtherProgramsHashesAreRead(t *testing.T) {
	for encoded, weakness := range foreign {
		h := must.Get(passhash.Parse(encoded))(t)
		must.Equal(t, encoded, matches(t, h, "s3cret"), true)
		for _, wrong := range []string{"", "s3cre", "S3cret", "s3cret ", "s3cret\x00s3cret"} {
			must.Equal(t, encoded+" with "+wrong, matches(t, h, wrong), false)
		}
		must.Contain(t, h.Weakness(), weakness)
		must.Equal(t, "the decoy's cost", h.Decoy().Weakness(), h.Weakness())
		must.Equal(t, "the decoy matches", matches(t, h.Decoy(), "s3cret"), false)
	}
	must.Equal(t, "the zero Hash matches", matches(t, passhash.Hash{}, "s3cret"), false)
}

func TestNoPasswordIsCutShort(t *testing.T) {
	short := must.Get(passhash.New(t.Context(), strings.Repeat("x", 71)))(t)
	must.Contain(t, short.Encoded(), "$2a$12$")
	must.Equal(t, "71 bytes and one more", matches(t, short, strings.Repeat("x", 72)), false)

	long := must.Get(passhash.New(t.Context(), strings.Repeat("x", 72)))(t)
	must.Contain(t, long.Encoded(), "$argon2id$")
	must.Equal(t, "72 bytes", matches(t, long, strings.Repeat("x", 72)), true)
	must.Equal(t, "72 bytes and one more", matches(t, long, strings.Repeat("x", 73)), false)
	must.Equal(t, "weakness", short.Weakness()+long.Weakness(), "")

	for _, bad := range []string{"", strings.Repeat("x", passhash.MaxPasswordLength+1)} {
		_, err := passhash.New(t.Context(), bad)
		must.Fail(t, err, "the password is")
	}
}

func TestEitherUnicodeFormMatches(t *testing.T) {
	decomposed := must.Get(passhash.Parse("$2y$04$qbj.Wex67zSfGIkU3.Zu5OqDhuDKjoOvzYtRcTY0ZOgKsyPTF2EuO"))(t)
	must.Equal(t, "composed against a decomposed hash", matches(t, decomposed, "caf\u00e9"), true)
	ours := must.Get(passhash.New(t.Context(), strings.Repeat("caf\u00e9", 20)))(t)
	must.Equal(t, "decomposed against a composed hash", matches(t, ours, strings.Repeat("cafe\u0301", 20)), true)
}

func TestBadHashesAreRefusedWithoutBeingQuoted(t *testing.T) {
	tail := strings.Repeat("Q", 43)
	for encoded, want := range map[string]string{
		"$2y$12$" + tail:                                       "cut short",
		"$2y$31$QQQQQQQQQQ" + tail:                             "between 4 and 16",
		"$5$rounds=999999999$salt$" + tail:                     "rounds between",
		"$argon2id$v=19$m=4194304,t=1,p=1$QQQQQQQQQQQ$" + tail: "memory",
		"$y$j9T$" + tail:                                       "not a bcrypt",
	} {
		_, err := passhash.Parse(encoded)
		must.Fail(t, err, want)
		must.Lack(t, err.Error(), "QQQ")
	}
}

func FuzzParse(f *testing.F) {
	for encoded := range foreign {
		f.Add(encoded)
	}
	f.Fuzz(func(t *testing.T, encoded string) {
		h, err := passhash.Parse(encoded)
		if err != nil {
			return
		}
		must.Equal(t, "round trip", h.Encoded(), encoded)
		must.Get(passhash.Parse(h.Decoy().Encoded()))(t)
		if h.Weakness() != "" { // the strong ones are too slow to fuzz
			must.Equal(t, "a stray password matches", matches(t, h, "no such password"), false)
		}
	})
}
