package config

// LDAP is the [ldap] table.
type LDAP struct{}
