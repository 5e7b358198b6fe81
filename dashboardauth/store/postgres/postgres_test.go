//go:build unix

package postgres_test

import (
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/dashboardauth/store/postgres"
	"github.com/dashauth/dashauth/dashboardauth/store/storetest"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/pgtest"
)

func TestKeepsTheContract(t *testing.T) {
	cluster := pgtest.Start(t)
	storetest.Run(t, func(t *testing.T) (a, b store.Store) {
		url := cluster.NewDatabase()
		must.Do(t, pgtest.Exec(url, "ALTER ROLE dashauth SET default_transaction_isolation = 'repeatable read'"))
		a, b = must.Get(postgres.Open(t.Context(), url))(t), must.Get(postgres.Open(t.Context(), url))(t)
		t.Cleanup(func() { must.Do(t, errors.Join(a.Close(), b.Close())) })
		return a, b
	})
}

func TestReplicasMigrateTogetherAndRefuseANewerSchema(t *testing.T) {
	url := pgtest.Start(t).NewDatabase()
	var replicas sync.WaitGroup
	for range 6 {
		replicas.Go(func() {
			if s, err := postgres.Open(t.Context(), url); err != nil {
				t.Error(err)
			} else {
				s.Close()
			}
		})
	}
	replicas.Wait()
	must.Do(t, pgtest.Exec(url, "INSERT INTO dashauth_schema (version_id, is_applied) VALUES (999, true)"))
	_, err := postgres.Open(t.Context(), url)
	must.Equal(t, "refused as newer", errors.Is(err, store.ErrNewerFormat), true)
}

func TestAnAcknowledgedBatchSurvivesACrashWhateverTheServersDefault(t *testing.T) {
	cluster := pgtest.Start(t)
	url := cluster.NewDatabase()
	must.Do(t, must.Get(postgres.Open(t.Context(), url))(t).Close())
	must.Do(t, pgtest.Exec(url, "ALTER ROLE dashauth SET synchronous_commit = off"))
	must.Do(t, pgtest.Exec(url, "ALTER SYSTEM SET wal_writer_delay = '10s'"))
	for _, op := range []store.Op{store.Put("session", nil, time.Time{}), store.Delete("session")} {
		cluster.Stop()
		cluster.Resume()
		s := must.Get(postgres.Open(t.Context(), url))(t)
		must.Do(t, errors.Join(s.Apply(t.Context(), op), s.Close()))
		cluster.Stop()
		cluster.Resume()
		s = must.Get(postgres.Open(t.Context(), url))(t)
		_, err := s.Get(t.Context(), "session")
		must.Equal(t, "absent", errors.Is(err, store.ErrNotFound), op.Delete)
		must.Do(t, s.Close())
	}
}

func TestErrorsKeepThePasswordToThemselves(t *testing.T) {
	free := gatetest.FreeAddress(t)
	// The last has a password with a bare "@" and "/", whose end reads as the database.
	for _, url := range []string{"postgres://me:hunter2@" + free + "/db", "postgres://me:hunter2%zz@[/db", "postgres://me:x@" + free + "/hunter2@" + free + "/db"} {
		_, err := postgres.Open(t.Context(), url)
		must.Fail(t, err, "database")
		must.Lack(t, fmt.Sprint(err), "hunter2")
	}
}
