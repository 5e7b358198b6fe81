package creds

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/pelletier/go-toml/v2"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/dashboardauth/client"
)

const format = 1

type document struct {
	Format int      `toml:"format"`
	Gates  []record `toml:"gate,omitempty"`
}

type record struct {
	URL      string `toml:"url"`
	Username string `toml:"username,omitempty"`
	Password string `toml:"password,omitempty"`
	Token    string `toml:"token,omitempty"`
}

// formatLine finds the number even if a newer release has changed the rest.
var formatLine = regexp.MustCompile(`(?m)^[ \t]*format[ \t]*=[ \t]*([1-9]\d{0,8})[ \t]*(?:#.*)?$`)

// decode's errors complete a sentence that begins with the file's name.
func decode(text string) ([]Entry, error) {
	if strings.TrimSpace(text) == "" {
		return nil, nil
	}
	if m := formatLine.FindStringSubmatch(text); m != nil && m[1] != fmt.Sprint(format) {
		return nil, fmt.Errorf("has format %s, from a newer release (this one reads format %d), and was left alone; upgrade dashauth", m[1], format)
	}
	entries, err := decodeEntries(text)
	if err != nil {
		return nil, fmt.Errorf("is damaged and was left alone: %w; correct the file, or delete it and save again", err)
	}
	return entries, nil
}

func decodeEntries(text string) ([]Entry, error) {
	var doc document
	if err := toml.NewDecoder(strings.NewReader(text)).DisallowUnknownFields().Decode(&doc); err != nil {
		return nil, withoutContent(err)
	}
	if doc.Format != format {
		return nil, fmt.Errorf(`it does not begin with "format = %d"`, format)
	}
	var entries []Entry
	seen := map[string]bool{}
	for i, r := range doc.Gates {
		url, err := client.CanonicalURL(r.URL)
		if err != nil {
			return nil, fmt.Errorf("gate %d: url %w", i+1, err)
		}
		// Spaces inside a password's quotes are part of it.
		e := Entry{url, strings.TrimSpace(r.Username), config.NewSecret(r.Password), config.NewSecret(strings.TrimSpace(r.Token))}
		if err := e.Check(); err != nil {
			return nil, fmt.Errorf("gate %d: %w", i+1, err)
		}
		if seen[url] {
			return nil, fmt.Errorf("gate %d: %s is listed twice", i+1, url)
		}
		seen[url], entries = true, append(entries, e)
	}
	return entries, nil
}

// withoutContent keeps only the position, since the library quotes what it read.
func withoutContent(err error) error {
	if strict, ok := errors.AsType[*toml.StrictMissingError](err); ok && len(strict.Errors) > 0 {
		line, _ := strict.Errors[0].Position()
		return fmt.Errorf("line %d has an unknown key (a [[gate]] takes url, username, password and token)", line)
	}
	if bad, ok := errors.AsType[*toml.DecodeError](err); ok {
		line, _ := bad.Position()
		return fmt.Errorf(`line %d is repeated or not of the form key = "value" (or format = 1), with straight quotes and plain spaces`, line)
	}
	return errors.New("it is not TOML, or repeats a key")
}

func encode(entries []Entry) ([]byte, error) {
	doc := document{Format: format}
	for _, e := range entries {
		doc.Gates = append(doc.Gates, record{e.URL, e.Username, e.Password.Reveal(), e.Token.Reveal()})
	}
	return toml.Marshal(doc)
}
