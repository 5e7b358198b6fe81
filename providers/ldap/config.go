package ldap

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"
)

// Config describes a directory. URL and BaseDN are required.
type Config struct {
	DisplayName string // default "LDAP"

	// URL is ldaps://host[:port], or ldap://host[:port] with StartTLS. Only a
	// loopback host may go without TLS.
	URL      string
	StartTLS bool
	Roots    *x509.CertPool // default: the system's

	// BindDN and BindPassword are the account that searches. Default: anonymous.
	BindDN, BindPassword string

	// BaseDN is the subtree that holds the users. Everyone in it who matches
	// UserFilter may sign in.
	BaseDN            string
	UserFilter        string // default "(objectClass=person)"
	UsernameAttribute string // default "uid"; users must not be able to edit it
	// SubjectAttribute must never change or be reused. Default: "entryUUID".
	// Active Directory has "objectGUID", which is given in hexadecimal.
	SubjectAttribute string
	// EmailAttribute is taken as verified, so users must not be able to edit it.
	// Default: none.
	EmailAttribute string

	// GroupBaseDN is the subtree whose groups count. Default: no groups.
	GroupBaseDN string
	// GroupFilter finds a user's groups by {dn} or {username}, as in
	// "(member={dn})". Default: read the user's memberOf.
	GroupFilter string
}

var attributeName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9-]*$`)

// New checks cfg and reports all its faults. It does not contact the directory.
func New(cfg Config) (*Provider, error) {
	cfg.DisplayName = cmp.Or(cfg.DisplayName, "LDAP")
	cfg.UserFilter = cmp.Or(cfg.UserFilter, "(objectClass=person)")
	cfg.UsernameAttribute = cmp.Or(cfg.UsernameAttribute, "uid")
	cfg.SubjectAttribute = cmp.Or(cfg.SubjectAttribute, "entryUUID")

	server, err := parseURL(cfg.URL, cfg.StartTLS)
	errs := []error{err}
	require := func(ok bool, fault string) {
		if !ok {
			errs = append(errs, errors.New(fault))
		}
	}
	require((cfg.BindDN == "") == (cfg.BindPassword == ""), "the bind DN and the bind password go together; set both, or neither to search anonymously")
	_, err = goldap.ParseDN(cfg.BaseDN)
	require(err == nil && strings.TrimSpace(cfg.BaseDN) != "", "the base DN is missing or malformed; write it like ou=people,dc=example,dc=org")
	_, err = goldap.CompileFilter(cfg.UserFilter)
	require(err == nil, "the user filter is malformed; write it like (objectClass=person)")
	require(!strings.Contains(cfg.UserFilter, "{username}") && !strings.Contains(cfg.UserFilter, "%s"), "the user filter takes no placeholder; set the username attribute instead")
	require(attributeName.MatchString(cfg.UsernameAttribute), "the username attribute is malformed; give one name, like uid")
	require(attributeName.MatchString(cfg.SubjectAttribute), "the subject attribute is malformed; give one name, like entryUUID")
	require(cfg.EmailAttribute == "" || attributeName.MatchString(cfg.EmailAttribute), "the email attribute is malformed; give one name, like mail")
	require(!strings.EqualFold(cfg.SubjectAttribute, cfg.UsernameAttribute), "the subject attribute is the username, which can pass to someone else; use entryUUID or objectGUID")
	groupBase, err := goldap.ParseDN(cfg.GroupBaseDN)
	require(err == nil, "the group base DN is malformed; write it like ou=groups,dc=example,dc=org")
	if cfg.GroupFilter != "" {
		filter := fill(cfg.GroupFilter, "x", "x")
		_, err = goldap.CompileFilter(filter)
		require(err == nil && filter != cfg.GroupFilter, "the group filter is malformed or lacks {dn} or {username}; write it like (member={dn})")
		require(cfg.GroupBaseDN != "", "the group filter has nowhere to search; set the group base DN")
	}
	if err := errors.Join(errs...); err != nil {
		return nil, err
	}
	return &Provider{cfg: cfg, server: server, groupBase: groupBase}, nil
}

// parseURL never quotes text, which may hold a password.
func parseURL(text string, startTLS bool) (*url.URL, error) {
	u, err := url.Parse(text)
	if err != nil || u.Scheme != "ldap" && u.Scheme != "ldaps" || u.Hostname() == "" || u.User != nil || len(u.Path) > 1 || u.RawQuery != "" {
		return nil, errors.New("the URL is missing or malformed; write ldaps://host[:port] or ldap://host[:port] and no more")
	}
	ip, _ := netip.ParseAddr(u.Hostname()) // a name gives the zero address
	switch {
	case u.Scheme == "ldaps" && startTLS:
		return nil, errors.New("the URL is ldaps://, which has TLS already; turn StartTLS off")
	case u.Scheme == "ldap" && !startTLS && !ip.IsLoopback() && u.Hostname() != "localhost":
		return nil, fmt.Errorf("the URL would send passwords to %s unencrypted; use ldaps:// or turn StartTLS on", u.Hostname())
	}
	return u, nil
}
