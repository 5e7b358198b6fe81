package client

import (
	"errors"
	"net/url"
	"strings"
)

// CanonicalURL returns a gate's URL as a Client uses it, so that two spellings
// compare equal: scheme and host in lower case, no default port and no final
// slash. An error does not quote the URL, which may hold a secret.
func CanonicalURL(text string) (string, error) {
	u, err := parseURL(text)
	if err != nil {
		return "", err
	}
	return u.String(), nil
}

func parseURL(text string) (*url.URL, error) {
	u, err := url.Parse(strings.TrimRight(strings.TrimSpace(text), "/"))
	switch {
	case err != nil || defaultPorts[u.Scheme] == "" || u.Hostname() == "" || strings.Contains(u.Hostname(), ":") && u.Host[0] != '[':
		return nil, errors.New(`must look like "http://127.0.0.1:8080"`)
	case u.User != nil:
		return nil, errors.New(`must not hold a name or password; remove the part before "@"`)
	case strings.ContainsAny(text, "?#"):
		return nil, errors.New(`must not have a query or fragment; remove the part from "?" or "#" on`)
	}
	u.Host = authority(u)
	return u, nil
}

var defaultPorts = map[string]string{"http": "80", "https": "443"}

func origin(u *url.URL) string { return u.Scheme + "://" + authority(u) }

// authority folds only ASCII: other letters may fold to another host's name.
func authority(u *url.URL) string {
	host := []byte(u.Host)
	if port := u.Port(); port == "" || port == defaultPorts[u.Scheme] {
		host = []byte(strings.TrimSuffix(u.Host, ":"+port))
	}
	for i, b := range host {
		if 'A' <= b && b <= 'Z' {
			host[i] += 'a' - 'A'
		}
	}
	return string(host)
}
