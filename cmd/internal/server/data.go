package server

import (
	"cmp"
	"context"
	"io"
	"os"
	"path/filepath"
	"slices"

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

// AuditFile returns the audit log, or false if that goes to standard output.
func (d Data) AuditFile() (audit.File, bool) {
	return audit.File{Path: cmp.Or(d.AuditLog, filepath.Join(d.DataDir, "audit.jsonl"))}, !slices.Contains([]string{"-", "stdout", "/dev/stdout"}, d.AuditLog)
}

// OpenAudit returns the audit sink, having checked that it can be written.
func (d Data) OpenAudit(stdout io.Writer) (audit.Sink, error) {
	file, ok := d.AuditFile()
	if !ok {
		return audit.NewWriter(stdout), nil
	}
	return file, config.Blame("--audit-log", file.Check())
}
