package config

// Alert is the [alert] table.
type Alert struct{}
