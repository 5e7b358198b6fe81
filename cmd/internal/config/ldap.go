package config

// LDAP is the [ldap] table.
type LDAP struct {
	DisplayName string `toml:"display_name,omitempty"`
	URL         string `toml:"url"`
	StartTLS    bool   `toml:"start_tls,omitempty"`
	CA          string `toml:"ca,omitempty"`

	BindDN           string `toml:"bind_dn,omitempty"`
	BindPassword     Secret `toml:"bind_password"`
	BindPasswordFile string `toml:"bind_password_file,omitempty"`

	BaseDN            string `toml:"base_dn"`
	UserFilter        string `toml:"user_filter,omitempty"`
	UsernameAttribute string `toml:"username_attribute,omitempty"`
	SubjectAttribute  string `toml:"subject_attribute,omitempty"`
	EmailAttribute    string `toml:"email_attribute,omitempty"`

	GroupBaseDN string `toml:"group_base_dn,omitempty"`
	GroupFilter string `toml:"group_filter,omitempty"`
}
