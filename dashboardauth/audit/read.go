package audit

import (
	"encoding/json"
	"errors"
	"io/fs"
	"iter"
)

// Backward yields the events in the file and its rotated predecessors, the newest
// first. It skips lines that are not events, and does not check the chain.
func (f File) Backward() iter.Seq2[Event, error] {
	return func(yield func(Event, error) bool) {
		if err := f.backward(func(line []byte) bool {
			var e Event
			return json.Unmarshal(line, &e) != nil || yield(e, nil)
		}); err != nil {
			yield(Event{}, err)
		}
	}
}

// backward calls each with the log's lines from its end, until that returns
// false. It takes no lock.
func (f File) backward(each func(line []byte) bool) error {
	for age := 0; ; age++ {
		p, err := f.open(age)
		switch missing := errors.Is(err, fs.ErrNotExist); {
		case missing && age == 0: // just rotated
			continue
		case missing:
			return nil
		case err != nil:
			return err
		}
		more, err := p.backward(each)
		p.file.Close()
		if !more {
			return err
		}
	}
}
