package postgres

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Watch listens on a connection of its own. Silence there could be a dead link,
// so it asks ten times a second; the server sends what is pending before it answers.
func (db *database) Watch(ctx context.Context, report func(keys []string)) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(db.open, cancel)()

	var keys []string
	greeting, heard := "hello "+rand.Text(), false
	cfg := db.pool.Config().ConnConfig
	cfg.OnNotification = func(_ *pgconn.PgConn, n *pgconn.Notification) {
		if key, err := hex.DecodeString(n.Payload); err == nil {
			keys = append(keys, string(key))
		}
		heard = heard || n.Payload == greeting
	}
	conn, err := pgx.ConnectConfig(ctx, cfg)
	if err != nil {
		return err
	}
	defer conn.Close(ctx)
	if err := db.listen(ctx, conn, greeting); err != nil {
		return err
	}

	tick := time.NewTicker(100 * time.Millisecond)
	defer tick.Stop()
	for rounds := 0; ; rounds++ {
		if err := ping(ctx, conn); err != nil {
			db.pool.Reset() // its connections have probably gone the same way
			return err
		}
		if heard {
			report(keys)
			keys = nil
		} else if rounds > 20 {
			return errors.New("postgres: notifications do not arrive; connect directly, or through a pooler in session mode")
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-tick.C:
		}
	}
}

// listen also sends a greeting by another connection, which proves the feed.
func (db *database) listen(ctx context.Context, conn *pgx.Conn, greeting string) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	_, err := conn.Exec(ctx, "LISTEN dashauth")
	if err == nil {
		_, err = db.pool.Exec(ctx, "SELECT pg_notify('dashauth', $1)", greeting)
	}
	return err
}

func ping(ctx context.Context, conn *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	return conn.Ping(ctx)
}
