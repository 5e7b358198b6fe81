package client

import (
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"unicode"
)

type kind int

const (
	kindBasic kind = iota + 1
	kindToken
	kindJWT
)

// A Credential is how a Client proves who it is. Printing it shows no secret.
type Credential struct {
	kind   kind
	name   string
	scopes []string
	secret func() string // a function, because no verb of fmt looks into one
}

// Basic is a user's name and password, for paths that accept HTTP Basic.
func Basic(username, password string) Credential {
	return Credential{kind: kindBasic, name: username, secret: func() string { return password }}
}

// Token is a static secret or an API token, sent as a bearer token. Spaces and
// line ends around it are dropped.
func Token(token string) Credential {
	token = strings.TrimSpace(token)
	return Credential{kind: kindToken, secret: func() string { return token }}
}

// JWT exchanges a node's name and API token for short-lived JWTs at the gate's
// /api/auth/token, asking for the scopes if any are given. A JWT is renewed in the
// background by the first request in the last quarter of its life.
func JWT(name, apiToken string, scopes ...string) Credential {
	c := Token(apiToken)
	c.kind, c.name, c.scopes = kindJWT, name, slices.Clone(scopes)
	return c
}

func (c Credential) check() error {
	switch {
	case c.kind == 0:
		return errors.New("there is no Credential; use Basic, Token or JWT")
	case c.kind == kindBasic && (c.name == "" || strings.Contains(c.name, ":") || strings.ContainsFunc(c.name, unicode.IsControl)):
		return errors.New("the username is empty, or has a colon or a control character; give the name alone")
	case c.kind == kindBasic && c.secret() == "":
		return errors.New("the password is empty; give the user's password")
	case c.kind == kindJWT && c.name == "":
		return errors.New("the node's name is empty; give the name of its API token")
	case c.kind != kindBasic && !isToken(c.secret()):
		return errors.New("the token is empty, or has a space or a control character in it; give the token alone")
	}
	return nil
}

func isToken(text string) bool {
	return text != "" && !strings.ContainsFunc(text, func(r rune) bool { return unicode.IsSpace(r) || unicode.IsControl(r) })
}

func encodeBasic(name, secret string) string {
	return base64.StdEncoding.EncodeToString([]byte(name + ":" + secret))
}
