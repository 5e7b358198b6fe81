package cli

import (
	"errors"
	"fmt"
	"io/fs"
	"math"
	"os"
	"os/user"
	"time"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/cmd/internal/server"
	"github.com/dashauth/dashauth/dashboardauth/audit"
	"github.com/dashauth/dashauth/dashboardauth/keys"
	"github.com/dashauth/dashauth/dashboardauth/store"
)

// storageFlags are the flags of the commands that work on the data directory.
type storageFlags struct {
	Flags config.Storage `embed:""`
}

// A workspace is the data directory, opened for one command.
type workspace struct {
	*invocation
	settings *config.Settings
	data     server.Data
	store    store.Store
	sink     audit.Sink
}

// Whether a command may be the first to use a data directory.
const (
	mayCreate = true
	mustExist = false
)

// open runs work on the data directory. The audit log is opened first, so that
// no change is made that could not be recorded.
func (f *storageFlags) open(inv *invocation, create bool, work func(*workspace) error) error {
	settings, err := inv.settings(config.Settings{Storage: f.Flags})
	if err != nil {
		return err
	}
	w := &workspace{invocation: inv, settings: settings, data: server.Data(settings.Storage)}
	if _, err := os.Stat(w.data.DataDir); !create && errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is no data directory at %s; give the server's with --data-dir", w.data.DataDir)
	}
	if w.store, err = w.data.OpenStore(inv.ctx); err != nil {
		return err
	}
	defer w.store.Close()
	// Standard output is for what the command prints.
	if w.sink, err = w.data.OpenAudit(inv.stderr); err != nil {
		return err
	}
	return work(w)
}

// done records an administrative change and tells the operator of it.
func (w *workspace) done(e audit.Event, message string) error {
	e.Time, e.Actor = time.Now().UTC(), "cli"
	if operator, err := user.Current(); err == nil {
		e.Actor += ":" + operator.Username
	}
	fmt.Fprintln(w.stderr, message)
	return config.Blame("the change was made, but the audit log failed", w.sink.Write(e))
}

type storeCommands struct {
	storageFlags
	RotateKeys rotateKeys `cmd:"" help:"Add a new key for cookies and stored secrets. Nobody is signed out."`
}

type rotateKeys struct {
	Keep *int `placeholder:"N" help:"Keep only the N newest of the old keys. Sessions that still use a dropped key end, and its audit lines verify only against a checkpoint."`
}

func (c *rotateKeys) Run(inv *invocation, parent *storeCommands) error {
	keep := math.MaxInt
	if c.Keep != nil {
		if keep = *c.Keep; keep < 0 {
			return errors.New("--keep: must not be negative")
		}
	}
	return parent.open(inv, mustExist, func(w *workspace) error {
		ring, err := keys.Rotate(w.data.KeyFile(), keep)
		if err != nil {
			return err
		}
		return w.done(audit.Event{Kind: audit.KeysRotated},
			fmt.Sprintf("Added a key to %s and kept %d old. Send the server SIGHUP, or restart it, to use the key.", w.data.KeyFile(), ring.Len()-1))
	})
}
