package config

// Metrics is the [metrics] table. While it is empty, nothing is counted.
type Metrics struct {
	Listen string `toml:"listen,omitempty"` // a listener of its own, which asks for no credential
	Path   string `toml:"path,omitempty"`   // a token route of the gate
}
