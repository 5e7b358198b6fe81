package ldap

import (
	"fmt"
	"slices"
	"strings"

	goldap "github.com/go-ldap/ldap/v3"
)

// maxGroups bounds a search and a session.
const maxGroups = 500

// groups names each group by the first value in its DN. Only those under the
// group base count, or whoever may add an entry elsewhere could name it "admins".
func (p *Provider) groups(conn *goldap.Conn, user *goldap.Entry) ([]string, error) {
	if p.cfg.GroupBaseDN == "" {
		return nil, nil
	}
	dns := user.GetEqualFoldAttributeValues("memberOf")
	if p.cfg.GroupFilter != "" {
		found, err := search(conn, p.cfg.GroupBaseDN, fill(p.cfg.GroupFilter, user.DN, p.username(user)), maxGroups, noAttribute)
		if err != nil {
			return nil, outage("searching for groups (check or narrow the group base DN and the group filter)", err)
		}
		dns = nil
		for _, group := range found {
			dns = append(dns, group.DN)
		}
	}
	var names []string
	for _, text := range dns {
		if dn, err := goldap.ParseDN(text); err == nil && len(dn.RDNs) > 0 && (p.groupBase.AncestorOfFold(dn) || p.groupBase.EqualFold(dn)) {
			names = append(names, dn.RDNs[0].Attributes[0].Value)
		}
	}
	if len(names) > maxGroups {
		return nil, outage("reading memberOf", fmt.Errorf("the user has over %d groups; narrow the group base DN", maxGroups))
	}
	slices.Sort(names)
	return slices.Compact(names), nil
}

func fill(filter, dn, username string) string {
	return strings.NewReplacer("{dn}", goldap.EscapeFilter(dn), "{username}", goldap.EscapeFilter(username)).Replace(filter)
}
