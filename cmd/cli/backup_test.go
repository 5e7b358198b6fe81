package cli

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/dashauth/dashauth/cmd/internal/server"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/internal/must"
)

// A flakyStore fails each Get, and nothing else.
type flakyStore struct{ store.Store }

func (flakyStore) Get(context.Context, string) (store.Record, error) {
	return store.Record{}, errors.New("connection reset")
}

func TestOnlyAnUnfinishedStoreIsClearedForARestore(t *testing.T) {
	ctx, s, records := t.Context(), store.NewMemory(), []store.Record{{Key: "restored"}}
	sole := func(key string) {
		t.Helper()
		all := must.Get(s.List(ctx, "", "", 10))(t)
		must.Equal(t, "the only record is "+key, len(all) == 1 && all[0].Key == key, true)
	}
	must.Do(t, s.Apply(ctx, store.Put("live", nil, time.Time{})))
	must.Fail(t, fill(ctx, s, records), "already has data")
	must.Fail(t, fill(ctx, flakyStore{s}, records), "connection reset")
	sole("live")

	must.Do(t, s.Apply(ctx, server.Unfinished.Put("", struct{}{}, time.Time{})))
	must.Do(t, fill(ctx, s, records))
	sole("restored")
}
