package config

// A Remote is a [[remote]] table: a provider that is a separate program.
type Remote struct {
	Name         string `toml:"name"`
	DisplayName  string `toml:"display_name,omitempty"`
	URL          string `toml:"url"`
	SecretFile   string `toml:"secret_file"`
	Capabilities List   `toml:"capabilities"`
	CA           string `toml:"ca,omitempty"`
	Timeout      Pause  `toml:"timeout,omitempty"`
	Allow        List   `toml:"allow,omitempty"`
	LinkByEmail  bool   `toml:"link_by_email,omitempty"`
	TokenPrefix  string `toml:"token_prefix,omitempty"`
	CacheTTL     Pause  `toml:"cache_ttl,omitempty"`
}
