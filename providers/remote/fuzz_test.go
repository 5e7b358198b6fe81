package remote_test

import (
	"encoding/json"
	"errors"
	"testing"

	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/providers/remote"
)

func FuzzAnswer(f *testing.F) {
	for _, seed := range []string{
		yes, yes + yes, "null", `{"result":"refused","identity":{"subject":"ann"}}`,
		`{"result":"ok","identity":{"subject":"ann","expires":1.5,"state":"s"}}`,
		`{"result":"ok","identity":{"subject":"ann","account_id":"1","acts_for":"1","session_id":"1","AccountID":"1","ActsFor":"1","SessionID":"1"}}`,
	} {
		f.Add([]byte(seed))
	}
	f.Fuzz(func(t *testing.T, body []byte) {
		id, err := remote.ParseIdentity(body)
		must.Equal(t, "what only the gate may set", id.AccountID+id.ActsFor+id.SessionID, "")
		must.Equal(t, "has a subject", id.Subject != "", err == nil)
		if errors.Is(err, dashboardauth.ErrUnavailable) {
			return
		}
		var said struct{ Result string }
		must.Do(t, json.Unmarshal(body, &said))
		if err == nil {
			must.Equal(t, "result", said.Result, "ok")
		} else {
			is(t, err, dashboardauth.ErrInvalidCredentials)
			must.Equal(t, "result", said.Result, "refused")
		}
	})
}
