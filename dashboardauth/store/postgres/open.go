// Package postgres keeps dashauth's records in PostgreSQL, for replicas. Its change
// feed is LISTEN/NOTIFY, so it needs a direct connection or a pooler in session mode.
package postgres

import (
	"context"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"regexp"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgxpool"
	"github.com/jackc/pgx/v5/stdlib"
	"github.com/pressly/goose/v3"

	"github.com/dashauth/dashauth/dashboardauth/store"
)

//go:embed migrations/*.sql
var migrations embed.FS

const (
	versionTable = "dashauth_schema"
	// patience turns a database that hangs into one that is down.
	patience = 5 * time.Second
)

var atInPath = regexp.MustCompile(`^postgres(ql)?://[^/]*/[^?]*@`)

// Open connects to a URL such as "postgres://user@host/database", which the PG*
// variables and ~/.pgpass may complete, and brings the schema up to date. Several
// processes may do so at once. A schema from a newer release (store.ErrNewerFormat)
// is refused and left untouched.
func Open(ctx context.Context, url string) (store.Store, error) {
	cfg, err := pgxpool.ParseConfig(url)
	// The error may quote the password. One with a bare "/" ends up in the database's name.
	if err != nil || atInPath.MatchString(url) {
		return nil, errors.New(`the database URL cannot be read; it must look like "postgres://user:password@host/database", with odd characters percent-encoded and any files in it readable`)
	}
	if cfg.ConnConfig.ConnectTimeout == 0 {
		cfg.ConnConfig.ConnectTimeout = patience
	}
	// Under a stricter level, a batch would not see what was written while it waited for its locks.
	// Without synchronous commits, a crash would undo a logout that was acknowledged.
	cfg.AfterConnect = func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, `SET default_transaction_isolation = 'read committed';
			SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'`)
		return err
	}
	pool, err := pgxpool.NewWithConfig(context.WithoutCancel(ctx), cfg)
	if err == nil {
		if err = migrate(ctx, pool); err != nil {
			pool.Close()
		}
	}
	if err != nil {
		return nil, fmt.Errorf("database %s on %s: %w", cfg.ConnConfig.Database, cfg.ConnConfig.Host, err)
	}
	db := &database{pool: pool}
	db.open, db.markClosed = context.WithCancel(context.WithoutCancel(ctx))
	return db, nil
}

func migrate(ctx context.Context, pool *pgxpool.Pool) error {
	// goose's own lock comes after its first look at the version table, and is polled.
	lock, err := pgx.ConnectConfig(ctx, pool.Config().ConnConfig)
	if err != nil {
		return err
	}
	defer lock.Close(ctx)
	if _, err := lock.Exec(ctx, "SELECT pg_advisory_lock(1684108136, -1)"); err != nil {
		return err
	}
	files, err := fs.Sub(migrations, "migrations")
	if err != nil {
		return err
	}
	db := stdlib.OpenDBFromPool(pool)
	defer db.Close()
	migrator, err := goose.NewProvider(goose.DialectPostgres, db, files, goose.WithTableName(versionTable), goose.WithDisableGlobalRegistry(true))
	if err != nil {
		return err
	}
	version, newest, err := migrator.GetVersions(ctx)
	if err != nil {
		return err
	}
	if version > newest {
		return fmt.Errorf("its schema is version %d and this release reads up to %d: %w", version, newest, store.ErrNewerFormat)
	}
	_, err = migrator.Up(ctx)
	return err
}
