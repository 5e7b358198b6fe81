package session

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"encoding/binary"
	"encoding/hex"
	"slices"

	"github.com/gorilla/securecookie"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/dashauth/dashauth/dashboardauth/keys"
)

// A Token is what a session cookie carries. The store has only hashes of its
// parts, so not even the database and the key file together make one.
type Token struct {
	Cookie string // the value that it was decoded from
	parts  tokenParts
}

type tokenParts struct {
	Family     [16]byte
	Branch     uint32
	Generation uint32
	Secret     [32]byte
}

func newToken() (t Token) {
	rand.Read(t.parts.Family[:])
	rand.Read(t.parts.Secret[:])
	return t
}

func (t Token) successor() Token {
	t.parts.Generation++
	rand.Read(t.parts.Secret[:])
	return t
}

func digest(purpose string, secret []byte) []byte {
	sum := sha256.Sum256(append([]byte(purpose+"\x00"), secret...))
	return sum[:]
}

// ID names the token's session. It is safe to show and to log.
func (t Token) ID() string { return hex.EncodeToString(digest("id", t.parts.Family[:])[:16]) }

// CSRF returns the session's CSRF value. It outlasts rotations, so that a form
// that has been open for an hour still posts.
func (t Token) CSRF() string {
	return base64.RawURLEncoding.EncodeToString(digest("csrf", t.parts.Family[:]))
}

// Vouch returns what Keeper.Branch needs. It is part of a cookie, so it must not be
// stored as it is.
func (t Token) Vouch() []byte { return t.parts.Family[:] }

func (t Token) hash() []byte { return digest("secret", t.parts.Secret[:]) }

func (t Token) is(hash []byte) bool { return subtle.ConstantTimeCompare(t.hash(), hash) == 1 }

// wrap encrypts the successor's cookie under this token's secret. Any process
// can then offer the very same cookie again, but only to this token's holder.
func (t Token) wrap(cookie string) []byte {
	aead, _ := chacha20poly1305.NewX(digest("successor", t.parts.Secret[:])) // the key has the right size
	nonce := make([]byte, aead.NonceSize())
	rand.Read(nonce)
	return aead.Seal(nonce, nonce, []byte(cookie), nil)
}

func (t Token) unwrap(wrapped []byte) string {
	aead, _ := chacha20poly1305.NewX(digest("successor", t.parts.Secret[:]))
	n := aead.NonceSize()
	if len(wrapped) < n {
		return ""
	}
	cookie, _ := aead.Open(nil, wrapped[:n], wrapped[n:], nil) // damage means no offer; the old secret stays valid
	return string(cookie)
}

// A Codec signs tokens into cookie values and back.
type Codec struct {
	realm   string
	signers []*securecookie.SecureCookie
}

// NewCodec returns a codec whose cookies are good for one realm only.
func NewCodec(ring *keys.Ring, realm string) Codec {
	c := Codec{realm: realm}
	for _, key := range ring.Derive("session cookie") {
		// The store decides when a session ends, so the signature has no age limit.
		c.signers = append(c.signers, securecookie.New(key, nil).SetSerializer(securecookie.NopEncoder{}).MaxAge(0).MaxLength(256))
	}
	return c
}

func (c Codec) encode(t Token) (string, error) {
	payload, err := binary.Append(nil, binary.BigEndian, t.parts)
	if err != nil {
		return "", err
	}
	return c.signers[0].Encode(c.realm, payload)
}

// Decode returns the tokens among the cookie values, and skips the rest. Of two
// tokens of one session it keeps the newer: a stale copy that a browser holds
// under another path is no sign of theft.
func (c Codec) Decode(values []string) []Token {
	var tokens []Token
	for _, value := range values {
		t, ok := c.decode(value)
		if !ok {
			continue
		}
		if i := slices.IndexFunc(tokens, func(u Token) bool { return u.parts.Family == t.parts.Family && u.parts.Branch == t.parts.Branch }); i < 0 {
			tokens = append(tokens, t)
		} else if tokens[i].parts.Generation < t.parts.Generation {
			tokens[i] = t
		}
	}
	return tokens
}

func (c Codec) decode(value string) (t Token, ok bool) {
	for _, signer := range c.signers {
		var payload []byte
		if signer.Decode(c.realm, value, &payload) == nil {
			n, err := binary.Decode(payload, binary.BigEndian, &t.parts)
			t.Cookie = value
			return t, err == nil && n == len(payload)
		}
	}
	return t, false
}
