// Package creds keeps the credentials of remote commands in a file, one entry a
// gate, and reads the variables that override them.
package creds

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/dashboardauth/client"
	"github.com/dashauth/dashauth/internal/textfile"
)

// An Entry is what is known for one gate: a user's password, a token, or both.
type Entry struct {
	URL             string // canonical
	Username        string
	Password, Token config.Secret
}

// With returns e with what other has in place of its own. A password does not
// pass to another user.
func (e Entry) With(other Entry) Entry {
	if other.Username != "" && other.Username != e.Username {
		e.Username, e.Password = other.Username, config.Secret{}
	}
	e.Password, e.Token = cmp.Or(other.Password, e.Password), cmp.Or(other.Token, e.Token)
	return e
}

// Check reports why an entry could not be saved or used.
func (e Entry) Check() error {
	password, token := e.Password.Reveal(), e.Token.Reveal()
	var credentials []client.Credential
	if e.Username != "" || password != "" {
		credentials = append(credentials, client.Basic(e.Username, password))
	}
	if token != "" || len(credentials) == 0 {
		credentials = append(credentials, client.Token(token))
	}
	for _, credential := range credentials {
		if _, err := client.New(client.Config{URL: e.URL, Credential: credential}); err != nil {
			return err
		}
	}
	for _, text := range []string{e.Username, password, token} {
		if text == "[redacted]" {
			return errors.New(`the value is the placeholder that "creds view" prints; give the real one`)
		}
		if !utf8.ValidString(text) || strings.ContainsFunc(text, func(r rune) bool { return r == '\ufeff' || r != '\t' && unicode.IsControl(r) }) {
			return errors.New("the name or secret has a control character or is not UTF-8; type it again")
		}
	}
	return nil
}

// FromEnvironment returns the overrides, as an entry without a URL.
func FromEnvironment(src config.Sources) (Entry, error) {
	password, passwordErr := secretVariable(src, "DASHAUTH_PASSWORD")
	token, tokenErr := secretVariable(src, "DASHAUTH_TOKEN")
	return Entry{Username: src.Getenv("DASHAUTH_USER"), Password: password, Token: token}, errors.Join(passwordErr, tokenErr)
}

// secretVariable refuses an empty file, lest a saved secret be used in its place.
func secretVariable(src config.Sources, name string) (config.Secret, error) {
	value, path := src.Getenv(name), src.Getenv(name+"_FILE")
	if value != "" || path == "" {
		return config.NewSecret(value), nil
	}
	text, err := textfile.Read(path)
	if text = strings.TrimSpace(text); err == nil && text == "" {
		err = fmt.Errorf("%s is empty; put the secret in it, or unset the variable", path)
	}
	return config.NewSecret(text), config.Blame(name+"_FILE", err)
}
