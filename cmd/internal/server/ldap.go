package server

import (
	"errors"
	"strings"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/providers/ldap"
)

// readLDAP adds the directory, if one is set.
func (p *plan) readLDAP() error {
	s := p.settings.LDAP
	if s == (config.LDAP{}) {
		return nil
	}
	roots, rootsErr := config.Roots(s.CA)
	provider, err := ldap.New(ldap.Config{
		DisplayName: s.DisplayName, URL: s.URL, StartTLS: s.StartTLS, Roots: roots, BindDN: s.BindDN, BindPassword: s.BindPassword.Reveal(),
		BaseDN: s.BaseDN, UserFilter: s.UserFilter, UsernameAttribute: s.UsernameAttribute, SubjectAttribute: s.SubjectAttribute,
		EmailAttribute: s.EmailAttribute, GroupBaseDN: s.GroupBaseDN, GroupFilter: s.GroupFilter,
	})
	if err = errors.Join(err, config.Blame("ca", rootsErr)); err != nil {
		var errs []error
		for line := range strings.SplitSeq(err.Error(), "\n") {
			errs = append(errs, config.Blame("ldap", errors.New(line)))
		}
		return errors.Join(errs...)
	}
	p.gate.Providers = append(p.gate.Providers, provider)
	return nil
}
