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

	// Keys, if set, makes each line a link of a chain that [File.Verify] checks.
	// It returns secret keys, the newest first, as keys.Ring.Derive does. Each
	// write calls it, so that all processes change to a new key together.
	Keys func() ([][]byte, error)
}

// Check reports whether the file can be written, and creates it if needed.
func (f File) Check() error {
	return f.locked(func(*os.File, int64) error { return nil })
}

// Write appends one event.
func (f File) Write(e Event) error {
	return f.locked(func(file *os.File, size int64) error {
		line, err := f.encode(e)
		if err != nil {
			return err
		}
		if size > 0 {
			// A crash may have torn the last line. It stays, for Verify to report.
			var last [1]byte
			if _, err := file.ReadAt(last[:], size-1); err != nil {
				return err
			}
			if last[0] != '\n' {
				line = append([]byte{'\n'}, line...)
			}
		}
		if _, err = file.Write(append(line, '\n')); err != nil {
			_ = file.Truncate(size) // half a line, as a full disk leaves it
		}
		return err
	})
}

// encode returns the line for e. The caller holds the lock.
func (f File) encode(e Event) ([]byte, error) {
	line, err := json.Marshal(e)
	if err != nil {
		return nil, err
	}
	if f.Keys != nil {
		keys, err := f.keys()
		if err != nil {
			return nil, err
		}
		var last link
		if err := f.backward(func(line []byte) bool {
			var found bool
			last, found = parseLink(line)
			return !found
		}); err != nil {
			return nil, err
		}
		line = seal(line, last.self, keys[0])
	}
	if len(line)+len("\ufeff\r\n") > maxLine {
		return nil, fmt.Errorf("audit: the event takes %d bytes; a line must stay under 64 KiB", len(line))
	}
	return line, nil
}

func (f File) keys() (keys [][]byte, err error) {
	if f.Keys != nil {
		keys, err = f.Keys()
	}
	if err == nil && len(keys) == 0 {
		err = errors.New("audit: File.Keys gives no key; derive them from the key ring")
	}
	return keys, err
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
	file, err := os.OpenFile(filepath.Clean(f.Path), os.O_RDWR|os.O_APPEND|os.O_CREATE, 0o600)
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
