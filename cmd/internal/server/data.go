package server

import (
	"context"
	"io"
	"os"
	"path/filepath"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/dashboardauth/store/sqlite"
)

// Data is the data directory.
type Data config.Storage

// KeyFile returns the path of the key file.
func (d Data) KeyFile() string { return filepath.Join(d.DataDir, "keys") }

// Database returns the path of the SQLite file.
func (d Data) Database() string { return filepath.Join(d.DataDir, "dashauth.db") }

// OpenStore creates the directory and the database if needed.
func (d Data) OpenStore(ctx context.Context) (store.Store, error) {
	if err := os.MkdirAll(d.DataDir, 0o700); err != nil {
		return nil, config.Blame("--data-dir", err)
	}
	return sqlite.Open(ctx, d.Database())
}

// OpenAudit returns the audit sink, having checked that it can be written.
func (d Data) OpenAudit(stdout io.Writer) (audit.Sink, error) {
	file := audit.File{Path: d.AuditLog}
	switch d.AuditLog {
	case "-", "stdout", "/dev/stdout":
		return audit.NewWriter(stdout), nil
	case "":
		file.Path = filepath.Join(d.DataDir, "audit.jsonl")
	}
	return file, config.Blame("--audit-log", file.Check())
}
