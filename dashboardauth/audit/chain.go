package audit

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
)

// A Checkpoint identifies one line of a chained log, and through the chain all
// lines before it. Kept out of the log's reach, it shows if the end is cut off.
type Checkpoint struct {
	Seq  uint64 // counts from 1
	Hash [sha256.Size]byte
}

// String returns the sequence number, a colon and the hash in hexadecimal.
func (c Checkpoint) String() string { return fmt.Sprintf("%d:%x", c.Seq, c.Hash) }

// UnmarshalText reads what String returns.
func (c *Checkpoint) UnmarshalText(text []byte) error {
	number, digits, _ := strings.Cut(strings.TrimSpace(string(text)), ":")
	seq, seqErr := strconv.ParseUint(number, 10, 64)
	hash, hashErr := hex.DecodeString(digits)
	if seqErr != nil || seq == 0 || hashErr != nil || len(hash) != sha256.Size {
		return errors.New("a checkpoint is a number, a colon and 64 hexadecimal digits; copy all of it")
	}
	*c = Checkpoint{seq, [sha256.Size]byte(hash)}
	return nil
}

// A link is the chain field of a line.
type link struct {
	self, previous Checkpoint
	keyID, mac     string
	signed         []byte // the line up to the MAC
}

const chainField = `,"chain":"`

var chainValue = regexp.MustCompile(`^([1-9][0-9]{0,18})\.([0-9a-f]{8})\.([0-9a-f]{64})\.([0-9a-f]{64})"}$`)

// seal adds the chain field to a JSON object. The MAC covers bytes, not values,
// so a line verifies whatever fields a later release gives it.
func seal(object []byte, previous Checkpoint, key []byte) []byte {
	signed := fmt.Appendf(nil, "%s%s%d.%s.%x.", object[:len(object)-1], chainField, previous.Seq+1, keyID(key), previous.Hash)
	return append(signed, sign(key, signed)+`"}`...)
}

// parseLink reads the chain field without checking it.
func parseLink(line []byte) (link, bool) {
	at := bytes.LastIndex(line, []byte(chainField))
	if at < 0 {
		return link{}, false
	}
	m := chainValue.FindSubmatch(line[at+len(chainField):])
	if m == nil {
		return link{}, false
	}
	l := link{keyID: string(m[2]), mac: string(m[4]), signed: line[:len(line)-len(m[4])-len(`"}`)]}
	seq, _ := strconv.ParseUint(string(m[1]), 10, 64) // the pattern admits nothing that fails
	_, _ = hex.Decode(l.previous.Hash[:], m[3])
	l.self, l.previous.Seq = Checkpoint{seq, sha256.Sum256(line)}, seq-1
	return l, true
}

func (l link) signedBy(key []byte) bool {
	return hmac.Equal([]byte(sign(key, l.signed)), []byte(l.mac))
}

func sign(key, text []byte) string {
	mac := hmac.New(sha256.New, key)
	mac.Write(text)
	return hex.EncodeToString(mac.Sum(nil))
}

func keyID(key []byte) string { return sign(key, []byte("key id"))[:8] }
