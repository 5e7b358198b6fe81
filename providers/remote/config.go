// Package remote is a provider that runs as a separate program, the plugin, in any
// language. The gate asks it in JSON over HTTP or a Unix socket; docs/remote.md has
// the protocol. Of this module it imports only dashboardauth and upstream.
package remote

import (
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"regexp"
	"time"

	"github.com/dashauth/dashauth/dashboardauth"
)

// Config says where a plugin is and what it is trusted with.
type Config struct {
	// Name identifies the provider in sessions and the audit log. Required.
	Name string
	// DisplayName is what people read on the sign-in page. Default: Name.
	DisplayName string
	// URL is "https://host/path", "http://" on loopback, or "unix:///path".
	URL string
	// Secret is the bearer token of every call: 32 or more visible ASCII characters.
	Secret string
	// Capabilities are what the plugin is asked about. Required.
	Capabilities dashboardauth.Capability
	// Roots verify an https URL. Default: the system's.
	Roots *x509.CertPool
	// Timeout limits one call, as the gate's ProviderTimeout also does. Default: 10 seconds.
	Timeout time.Duration

	// Allow says who may come in by OAuth without approval; see
	// [dashboardauth.ParseAllowList]. Default: nobody.
	Allow []string
	// LinkByEmail lets an OAuth login into the account that has its verified address.
	LinkByEmail bool

	// TokenPrefix keeps tokens that lack it from the plugin. Without it, the plugin
	// sees every token that no earlier provider accepts, and while it is down they
	// all get 503.
	TokenPrefix string
	// CacheTTL is how long the gate may remember a good token. Default: not at all.
	CacheTTL time.Duration
}

const allCapabilities = dashboardauth.SupportsOAuth | dashboardauth.SupportsPassword | dashboardauth.SupportsToken

var nameShape = regexp.MustCompile(`^[a-z0-9][a-z0-9_-]{0,31}$`)

const nameRule = `1 to 32 lower-case letters, digits, "-" or "_"`

// check finds the faults that newClient does not.
func (cfg Config) check() error {
	var errs []error
	if !nameShape.MatchString(cfg.Name) {
		errs = append(errs, fmt.Errorf("the name %q must have %s", cfg.Name, nameRule))
	}
	if cfg.Capabilities == 0 || cfg.Capabilities&^allCapabilities != 0 {
		errs = append(errs, errors.New("the capabilities must be one or more of password, token and oauth"))
	}
	if cfg.Capabilities&dashboardauth.SupportsOAuth == 0 && (len(cfg.Allow) > 0 || cfg.LinkByEmail) {
		errs = append(errs, errors.New("the allow list and linking by email apply only to the oauth capability; add it, or remove them"))
	}
	if cfg.Capabilities&dashboardauth.SupportsToken == 0 && (cfg.TokenPrefix != "" || cfg.CacheTTL != 0) {
		errs = append(errs, errors.New("the token prefix and cache time apply only to the token capability; add it, or remove them"))
	}
	if cfg.CacheTTL < 0 {
		errs = append(errs, errors.New("the cache time is negative; leave it out to cache nothing"))
	}
	return errors.Join(errs...)
}

// Describe asks the plugin what it is, and returns cfg with Name, DisplayName and
// Capabilities filled in where they were empty. It needs only URL and Secret. It
// fails if the plugin speaks another version or lacks one of cfg.Capabilities.
func Describe(ctx context.Context, cfg Config) (Config, error) {
	c, err := newClient(cfg)
	if err != nil {
		return Config{}, err
	}
	a, err := c.call(ctx, "describe", request{})
	if err != nil {
		return Config{}, err
	}
	var offered dashboardauth.Capability
	for _, word := range a.Capabilities {
		offered |= capabilityOf[word]
	}
	switch {
	case a.Result != resultOK:
		return Config{}, outage(`the plugin must answer describe with the result "ok"`)
	case a.Version != version:
		return Config{}, outage("the plugin speaks protocol version %d, and must speak version %d", a.Version, version)
	case !nameShape.MatchString(a.Name):
		return Config{}, outage("the plugin's name must have %s", nameRule)
	case offered == 0:
		return Config{}, outage("the plugin's capabilities must include password, token or oauth")
	case cfg.Capabilities&^offered != 0:
		return Config{}, errors.New("the capabilities include one that the plugin does not offer; remove it")
	}
	cfg.Name = cmp.Or(cfg.Name, a.Name)
	cfg.DisplayName = cmp.Or(cfg.DisplayName, a.DisplayName, cfg.Name)
	cfg.Capabilities = cmp.Or(cfg.Capabilities, offered)
	return cfg, nil
}
