package audit

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"
)

const maxDoubts = 100

// A Finding is something wrong at one place in the log.
type Finding struct {
	Path   string
	Line   int    // counts from 1 in that file
	Detail string // for people; quotes nothing of an event
}

func (f Finding) String() string { return fmt.Sprintf("%s, line %d: %s", f.Path, f.Line, f.Detail) }

// A Report is what [File.Verify] found.
type Report struct {
	// First and Last bound the lines that follow one another without a break.
	First, Last Checkpoint
	// Break is the first altered, missing or misplaced line. Nothing after it is read.
	Break *Finding
	// Doubts are the first 100 things that could not be checked: torn lines, a
	// dropped key, a checkpoint that has been rotated away. Accidents cause
	// them, and so can a forger.
	Doubts []Finding
}

// Intact reports whether every line was checked and found right.
func (r Report) Intact() bool { return r.Break == nil && len(r.Doubts) == 0 }

// Verify checks the chain through the rotated files and the current one, and
// that it passes through known, unless that is zero. An error means that the log
// could not be read, or is not there.
//
// It cannot detect lines cut from the start, which is what rotation does; lines
// cut from the end, after known; or a log rewritten after known by someone who
// has a key.
func (f File) Verify(known Checkpoint) (Report, error) {
	files, err := f.snapshot()
	if err != nil {
		return Report{}, err
	}
	defer files.close()
	if len(files) == 0 {
		return Report{}, fmt.Errorf("there is no audit log at %s", f.Path)
	}
	keys, err := f.keys() // after the snapshot, so that no line has a newer key
	if err != nil {
		return Report{}, err
	}
	v := verifier{known: known, keys: map[string][]byte{}}
	for _, key := range keys {
		v.keys[keyID(key)] = key
	}
	for i, p := range files {
		v.at, v.absent = Finding{Path: f.name(p.age)}, ""
		if i > 0 && files[i-1].age != p.age+1 {
			v.absent = f.name(p.age + 1)
		}
		if more, err := p.forward(0, v.line); !more {
			return v.Report, err
		}
	}
	v.finish()
	return v.Report, nil
}

type verifier struct {
	Report
	known Checkpoint
	keys  map[string][]byte // by ID

	at, start Finding // the places of this line and of First
	absent    string  // a file that should come just before this one
	keyless   uint64  // the last of the leading lines whose key is unknown
	keyed     bool    // whether a line's MAC has been checked
}

func (v *verifier) here(detail string) Finding { return Finding{v.at.Path, v.at.Line, detail} }

// line takes the next line and reports whether to go on.
func (v *verifier) line(line []byte) bool {
	v.at.Line++
	if len(line) == 0 {
		return true
	}
	var fault string
	switch l, chained := parseLink(line); {
	case bytes.Contains(line, []byte("}\r{")):
		fault = "the lines end in CR alone; verify the original, or convert them to LF"
	case chained:
		fault = v.link(l)
	case v.at.Line == 1 && isWide(line):
		fault = "the file was saved as UTF-16 or UTF-32; verify the original, or convert it to UTF-8"
	case json.Valid(line):
		fault = "the line has no valid chain field: it was added, altered, reformatted or written without a key"
	case bytes.Contains(line, []byte(`"}`)) && bytes.HasSuffix(bytes.TrimSpace(line), []byte("}")):
		fault = "the line was altered: it is complete, but is not JSON"
	case len(v.Doubts) < maxDoubts:
		// If this was once a whole line, the next one shows it as missing.
		v.Doubts = append(v.Doubts, v.here("the line is torn, as by a crash or a full disk, or was damaged; its event is lost"))
	}
	if fault != "" {
		v.Break = new(v.here(fault))
	}
	return fault == ""
}

func isWide(line []byte) bool {
	return slices.ContainsFunc([]string{"\xff\xfe", "\xfe\xff", "\x00\x00\xfe\xff", "{\x00", "\x00{"}, func(start string) bool {
		return bytes.HasPrefix(line, []byte(start))
	})
}

// link adds a line to the chain, or says why it does not belong there.
func (v *verifier) link(l link) (fault string) {
	key, haveKey := v.keys[l.keyID]
	switch first, want := v.First.Seq == 0, v.Last.Seq+1; {
	case haveKey && !l.signedBy(key):
		return "the line was altered: its MAC does not match"
	case !haveKey && v.keyed: // keys are dropped oldest first
		return "the line was altered or forged: its key is unknown, though an earlier line's is known"
	case first:
	case l.self.Seq > want && v.absent != "":
		return fmt.Sprintf("%s missing before this line, and so is the file %s", numbers(want, l.self.Seq-1), v.absent)
	case l.self.Seq > want:
		return numbers(want, l.self.Seq-1) + " missing before this line: removed, damaged or moved"
	case l.self.Seq < want:
		return fmt.Sprintf("this is number %d where %d should be: it was repeated or moved, or the chain began anew", l.self.Seq, want)
	case l.previous != v.Last:
		return "this line does not follow the one before it: one of them was altered or is from another log"
	}
	if l.self.Seq == v.known.Seq && l.self != v.known {
		return fmt.Sprintf("number %d does not match the checkpoint: the log was rewritten, or is another log", l.self.Seq)
	}
	if v.First.Seq == 0 {
		v.First, v.start = l.self, v.at
	}
	if !haveKey {
		v.keyless = l.self.Seq
	}
	v.Last, v.keyed, v.absent = l.self, haveKey, ""
	return ""
}

func numbers(from, to uint64) string {
	if from == to {
		return fmt.Sprintf("number %d is", from)
	}
	return fmt.Sprintf("numbers %d to %d are", from, to)
}

func (v *verifier) finish() {
	doubt := func(detail string) {
		v.Doubts = slices.Insert(v.Doubts, 0, Finding{v.start.Path, v.start.Line, detail})
		v.Doubts = v.Doubts[:min(len(v.Doubts), maxDoubts)]
	}
	switch {
	case v.known.Seq > v.Last.Seq:
		v.at.Line++
		v.Break = new(v.here(numbers(v.Last.Seq+1, v.known.Seq) + " missing: the log ends before the checkpoint"))
	case v.known.Seq > 0 && v.known.Seq < v.First.Seq:
		doubt(fmt.Sprintf("the log begins at number %d, after the checkpoint, whose line was rotated away or removed; use a newer checkpoint", v.First.Seq))
	}
	// A later line's MAC does not vouch for these: a writer continues from
	// whatever it finds. Only a checkpoint does.
	if v.keyless > v.known.Seq {
		doubt(numbers(v.First.Seq, v.keyless) + " signed with a key that was dropped, or is another installation's, or never existed; " +
			"verify with a backup of the keys, or against a checkpoint that is not older than these lines")
	}
}
