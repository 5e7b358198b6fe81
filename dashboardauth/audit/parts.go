package audit

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/gofrs/flock"
)

// maxLine bounds a line with its ending. No writer exceeds it, and readers cut there.
const maxLine = 64 << 10

// A part is one open file of the log, with the size that it had when opened.
type part struct {
	file *os.File
	info fs.FileInfo
	age  int // as for File.name
}

type parts []part

func (ps parts) close() {
	for _, p := range ps {
		p.file.Close()
	}
}

// snapshot opens the log's files, the oldest first, at a moment when nobody is
// writing or rotating. Writers do not wait while they are read.
func (f File) snapshot() (parts, error) {
	lock := flock.New(f.Path+".lock", flock.SetFlag(os.O_RDONLY))
	if err := lock.RLock(); err != nil && !errors.Is(err, fs.ErrNotExist) { // a copy has no lock file
		return nil, err
	}
	defer lock.Close()

	entries, err := os.ReadDir(filepath.Dir(f.Path))
	if err != nil {
		return nil, err
	}
	ages := []int{0}
	for _, entry := range entries {
		suffix, ok := strings.CutPrefix(entry.Name(), filepath.Base(f.Path)+".")
		if age, _ := strconv.Atoi(suffix); ok && age > 0 && strconv.Itoa(age) == suffix {
			ages = append(ages, age)
		}
	}
	slices.Sort(ages)
	var opened parts
	for _, age := range slices.Backward(ages) {
		p, err := f.open(age)
		if err == nil {
			opened = append(opened, p)
		} else if !errors.Is(err, fs.ErrNotExist) {
			opened.close()
			return nil, err
		}
	}
	return opened, nil
}

func (f File) open(age int) (part, error) {
	file, err := os.Open(f.name(age))
	if err != nil {
		return part{}, err
	}
	info, err := file.Stat()
	if err != nil {
		file.Close()
		return part{}, err
	}
	return part{file, info, age}, nil
}

// trim removes a line's ending, and what an editor adds when it saves the file.
func trim(line []byte) []byte {
	return bytes.TrimRight(bytes.TrimPrefix(line, []byte("\ufeff")), "\r\n")
}

// forward calls each with the lines from offset on, until that returns false.
func (p part) forward(offset int64, each func(line []byte) bool) (more bool, err error) {
	r := bufio.NewReaderSize(io.NewSectionReader(p.file, offset, p.info.Size()-offset), maxLine)
	for {
		line, err := r.ReadSlice('\n')
		if len(line) < maxLine { // trimming a cut line could make it pass for a whole one
			line = trim(line)
		}
		if (err == nil || len(line) > 0) && !each(line) {
			return false, nil
		}
		for errors.Is(err, bufio.ErrBufferFull) {
			_, err = r.ReadSlice('\n')
		}
		if errors.Is(err, io.EOF) {
			return true, nil
		} else if err != nil {
			return false, err
		}
	}
}

// backward calls each with the lines from the end, until that returns false.
func (p part) backward(each func(line []byte) bool) (more bool, err error) {
	const chunkSize = 8 << 10
	var partial []byte // the end of a line that begins in an earlier chunk
	for offset := p.info.Size(); offset > 0; {
		chunk := make([]byte, min(offset, chunkSize))
		offset -= int64(len(chunk))
		if _, err := p.file.ReadAt(chunk, offset); err != nil {
			return false, err
		}
		lines := bytes.Split(append(chunk, partial...), []byte("\n"))
		if partial = nil; offset > 0 {
			partial, lines = lines[0][:min(len(lines[0]), maxLine)], lines[1:]
		}
		for _, line := range slices.Backward(lines) {
			if line = trim(line); len(line) > 0 && !each(line) {
				return false, nil
			}
		}
	}
	return true, nil
}
