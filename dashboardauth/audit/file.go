package audit

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/gofrs/flock"
)

// A File is a sink that appends JSON lines to a file with mode 0600 and rotates
// it by size, to Path.1, Path.2 and so on.
//
// The server and the commands write one file from several processes, which
// rotation libraries do not allow. So each write takes a lock and opens the file
// anew; that also lets logrotate move it away at any time.
type File struct {
	Path    string
	MaxSize int64 // bytes in one file; default 20 MiB
	Keep    int   // rotated files to keep; default 5
}

// Check reports whether the file can be written, and creates it if needed.
func (f File) Check() error {
	return f.locked(func(*os.File, int64) error { return nil })
}

// Write appends one event.
func (f File) Write(e Event) error {
	return f.locked(func(file *os.File, size int64) error {
		line, err := json.Marshal(e)
		if err != nil {
			return err
		}
		if _, err = file.Write(append(line, '\n')); err != nil {
			// Half a line, as a full disk leaves it, would spoil the next.
			_ = file.Truncate(size)
		}
		return err
	})
}

func (f File) locked(use func(file *os.File, size int64) error) error {
	lock := flock.New(f.Path + ".lock")
	if err := lock.Lock(); err != nil {
		return err
	}
	defer lock.Close()

	var size int64
	if info, err := os.Stat(f.Path); err == nil {
		size = info.Size()
	}
	if size >= cmp.Or(f.MaxSize, 20<<20) {
		if err := f.rotate(); err != nil {
			return err
		}
		size = 0
	}
	file, err := os.OpenFile(filepath.Clean(f.Path), os.O_WRONLY|os.O_APPEND|os.O_CREATE, 0o600)
	if err != nil {
		return err
	}
	return errors.Join(use(file, size), file.Close())
}

// name returns the path of the nth newest file; 0 is the one being written.
func (f File) name(n int) string {
	if n == 0 {
		return f.Path
	}
	return fmt.Sprintf("%s.%d", f.Path, n)
}

func (f File) rotate() error {
	for n := max(cmp.Or(f.Keep, 5), 1); n > 0; n-- {
		if err := os.Rename(f.name(n-1), f.name(n)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}
