// Package config gathers the binary's settings from flags, the environment and a
// TOML file. A field's toml tag is its one name: "foo_bar" is also --foo-bar and
// DASHAUTH_FOO_BAR.
package config

// Storage is where the data is. Every command that touches it takes these.
type Storage struct {
	DataDir  string `toml:"data_dir" placeholder:"DIR" help:"Directory for the database, keys and audit log (default: the user's state directory)."`
	AuditLog string `toml:"audit_log" placeholder:"FILE" help:"Audit log file, or - for standard output (default: audit.jsonl in the data directory)."`
}

// Settings are all settings. Fields that kong skips are never flags.
type Settings struct {
	Listen      string `toml:"listen" default:"127.0.0.1:8080" help:"Address to listen on."`
	Upstream    string `toml:"upstream" placeholder:"URL" help:"The dashboard to protect."`
	UpstreamCA  string `toml:"upstream_ca" name:"upstream-ca" placeholder:"FILE" help:"PEM certificates to trust for an https upstream, instead of the system's."`
	RewriteHost bool   `toml:"rewrite_host" help:"Send the upstream's own host name as Host, not the visitor's."`
	Storage     `embed:""`

	Users     Secret   `toml:"users" kong:"-"`
	UsersFile string   `toml:"users_file" kong:"-"`
	Htpasswd  []string `toml:"htpasswd" placeholder:"FILE" group:"Users" help:"Read more users from an htpasswd file."`
	Admins    []string `toml:"admins" placeholder:"NAME" group:"Users" help:"Usernames that get the role admin."`

	PublicURL      string   `toml:"public_url" placeholder:"URL" group:"Site" help:"Where visitors reach the site, with its sub-path."`
	TrustedProxies []string `toml:"trusted_proxies" placeholder:"CIDR" group:"Site" help:"Proxies whose X-Forwarded-* headers count."`
	RoutePrefix    string   `toml:"route_prefix" placeholder:"PATH" group:"Site" help:"Move the gate's own routes under this path."`
	Instance       string   `toml:"instance" placeholder:"NAME" group:"Site" help:"Keep this gate's cookies apart from another's on the same host."`
	TLSCert        string   `toml:"tls_cert" name:"tls-cert" placeholder:"FILE" group:"Site" help:"Serve HTTPS with this PEM certificate chain."`
	TLSKey         string   `toml:"tls_key" name:"tls-key" placeholder:"FILE" group:"Site" help:"The certificate's PEM private key."`
	Title          string   `toml:"title" placeholder:"TEXT" group:"Site" help:"Title on the pages (default: the host name)."`
	Logo           string   `toml:"logo" placeholder:"FILE" group:"Site" help:"Image on the pages."`

	Public         []string `toml:"public" placeholder:"PATH" group:"Access" help:"A path that needs no sign-in; /dir/* for a subtree."`
	Mode           string   `toml:"mode" default:"enforce" group:"Access" help:"enforce, observe or off. The last two only on loopback."`
	CSRF           string   `toml:"csrf" name:"csrf" default:"origin" group:"Access" help:"origin, or token to demand X-CSRF-Token on the application's routes too."`
	TrustedOrigins []string `toml:"trusted_origins" placeholder:"ORIGIN" group:"Access" help:"Other sites whose pages may send state-changing requests."`
	CORSPreflight  bool     `toml:"cors_preflight" name:"cors-preflight" group:"Access" help:"Let CORS preflight requests through."`

	AccessTTL       Duration `toml:"access_ttl" default:"15m" group:"Times" help:"Until the provider is asked again and the cookie rotates."`
	ReuseGrace      Duration `toml:"reuse_grace" default:"60s" group:"Times" help:"How long a replaced cookie still passes."`
	OutageGrace     Duration `toml:"outage_grace" default:"10m" group:"Times" help:"How long a session outlives its provider's outage."`
	SessionLifetime Duration `toml:"session_lifetime" default:"30d" group:"Times" help:"Until a session ends, however much it is used."`
	IdleTimeout     Duration `toml:"idle_timeout" default:"7d" group:"Times" help:"Until an unused session ends."`
	ProviderTimeout Duration `toml:"provider_timeout" default:"10s" group:"Times" help:"For one call to a provider."`
	ShutdownTimeout Duration `toml:"shutdown_timeout" default:"20s" group:"Times" help:"How long running requests get to finish at shutdown."`
}
