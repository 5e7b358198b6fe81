package config

// Issuer is the [issuer] table.
type Issuer struct {
	Name     string   `toml:"name,omitempty"`
	Audience string   `toml:"audience,omitempty"`
	Lifetime Pause    `toml:"lifetime,omitempty"`
	KeyFiles []string `toml:"key_files,omitempty"`
}

// A Role is a [[role]] table.
type Role struct {
	Name   string `toml:"name"`
	Topics List   `toml:"topics"`
}

// A JWT is a [[jwt]] table: another issuer whose tokens count.
type JWT struct {
	Name                   string `toml:"name,omitempty"`
	Issuer                 string `toml:"issuer"`
	Audience               string `toml:"audience"`
	Algorithm              string `toml:"algorithm,omitempty"`
	PublicKeyFile          string `toml:"public_key_file,omitempty"`
	JWKSURL                string `toml:"jwks_url,omitempty"`
	IntrospectionURL       string `toml:"introspection_url,omitempty"`
	IntrospectionTokenFile string `toml:"introspection_token_file,omitempty"`
	CA                     string `toml:"ca,omitempty"`
}
