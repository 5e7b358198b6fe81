package audit

import (
	"bytes"
	"encoding/json"
	"errors"
	"io/fs"
	"iter"
	"os"
)

// Backward yields the events in the file and its rotated predecessors, the newest
// first. It skips lines that are not events.
func (f File) Backward() iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		for n := 0; ; n++ {
			more, err := backward(f.name(n), func(line []byte) bool {
				var e Event
				return json.Unmarshal(line, &e) != nil || yield(e, nil)
			})
			switch missing := errors.Is(err, fs.ErrNotExist); {
			case missing && n == 0: // just rotated
			case missing || !more && err == nil:
				return
			case err != nil:
				yield(Event{}, err)
				return
			}
		}
	}
}

// backward calls each with a file's lines from its end, until that returns false.
func backward(path string, each func(line []byte) bool) (more bool, err error) {
	const chunkSize = 64 << 10
	file, err := os.Open(path) //nolint:gosec // The operator names the file.
	if err != nil {
		return false, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return false, err
	}
	var partial []byte // the end of a line that begins in an earlier chunk
	for offset := info.Size(); offset > 0; {
		chunk := make([]byte, min(offset, chunkSize))
		offset -= int64(len(chunk))
		if _, err := file.ReadAt(chunk, offset); err != nil {
			return false, err
		}
		lines := bytes.Split(append(chunk, partial...), []byte("\n"))
		if partial = nil; offset > 0 {
			partial, lines = lines[0][:min(len(lines[0]), chunkSize)], lines[1:]
		}
		for i := len(lines) - 1; i >= 0; i-- {
			if len(lines[i]) > 0 && !each(lines[i]) {
				return false, nil
			}
		}
	}
	return true, nil
}
