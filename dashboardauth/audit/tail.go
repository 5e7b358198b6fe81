package audit

import (
	"context"
	"encoding/json"
	"io/fs"
	"iter"
	"os"
	"slices"
	"time"
)

const pollInterval = 250 * time.Millisecond

// TailOptions choose what [File.Tail] yields.
type TailOptions struct {
	Last   int              // how many of the events already written
	Match  func(Event) bool // default: every event
	Follow bool             // go on with new events until the context ends
}

// Tail yields the last events that match, the oldest first. It skips lines that
// are not events, and does not check the chain.
func (f File) Tail(ctx context.Context, opts TailOptions) iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		t := tail{log: f, opts: opts}
		events, err := t.recent(ctx)
		for _, e := range slices.Backward(events) {
			if !yield(e, nil) {
				return
			}
		}
		for more := opts.Follow; more && err == nil; {
			select {
			case <-ctx.Done():
				return
			case <-time.After(pollInterval):
				more, err = t.advance(func(e Event) bool { return yield(e, nil) })
			}
		}
		if err != nil {
			yield(Event{}, err)
		}
	}
}

// A tail holds no file open between polls: on Windows that would stop rotation.
type tail struct {
	log  File
	opts TailOptions
	read fs.FileInfo // the newest file, as far as it has been read
}

func (t *tail) match(line []byte) (e Event, ok bool) {
	ok = json.Unmarshal(line, &e) == nil && (t.opts.Match == nil || t.opts.Match(e))
	return e, ok
}

// recent returns the last events, the newest first.
func (t *tail) recent(ctx context.Context) (events []Event, err error) {
	files, err := t.log.snapshot()
	if err != nil || len(files) == 0 {
		return nil, err
	}
	defer files.close()
	t.read = files[len(files)-1].info
	for _, p := range slices.Backward(files) {
		if more, err := p.backward(func(line []byte) bool {
			if len(events) >= t.opts.Last || ctx.Err() != nil {
				return false
			}
			if e, ok := t.match(line); ok {
				events = append(events, e)
			}
			return true
		}); !more {
			return events, err
		}
	}
	return events, nil
}

// advance hands out what has been written since the last call.
func (t *tail) advance(each func(Event) bool) (more bool, err error) {
	files, err := t.log.snapshot()
	if err != nil {
		return false, err
	}
	defer files.close()
	unread, offset := t.resume(files)
	for _, p := range unread {
		if more, err := p.forward(offset, func(line []byte) bool {
			e, ok := t.match(line)
			return !ok || each(e)
		}); !more {
			return false, err
		}
		t.read, offset = p.info, 0
	}
	return true, nil
}

// resume finds the place where reading stopped, whatever that file is called now.
func (t *tail) resume(files parts) (unread parts, offset int64) {
	if t.read == nil {
		return files, 0
	}
	for i, p := range files {
		if os.SameFile(p.info, t.read) && p.info.Size() >= t.read.Size() {
			return files[i:], t.read.Size()
		}
	}
	// It was emptied, or moved out of the log.
	return slices.DeleteFunc(slices.Clone(files), func(p part) bool {
		return p.age > 0 && !p.info.ModTime().After(t.read.ModTime())
	}), 0
}
