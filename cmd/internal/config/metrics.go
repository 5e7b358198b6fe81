package config

// Metrics is the [metrics] table.
type Metrics struct{}
