package config

// A Remote is a [[remote]] table.
type Remote struct{}
