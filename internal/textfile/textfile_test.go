package textfile_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf8"

	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/internal/textfile"
)

func TestFilesSavedElsewhereReadAsTheCleanOne(t *testing.T) {
	for name, data := range map[string]string{
		"clean":            "a\né",
		"BOM and CRLF":     "\ufeffa\r\né",
		"CR":               "a\ré",
		"two files in one": "\ufeffa\n\ufeffé",
		"UTF-16LE":         "\xff\xfea\x00\r\x00\n\x00\xe9\x00",
		"UTF-16BE":         "\xfe\xff\x00a\x00\n\x00\xe9",
		"unmarked UTF-16":  "a\x00\n\x00\xe9\x00",
		"UTF-32LE":         "\xff\xfe\x00\x00a\x00\x00\x00\n\x00\x00\x00\xe9\x00\x00\x00",
	} {
		must.Equal(t, name, must.Get(textfile.Decode([]byte(data)))(t), "a\né")
	}
}

func TestUnreadableFilesAreExplained(t *testing.T) {
	_, err := textfile.Decode([]byte("ok\nzo\xeb"))
	must.Fail(t, err, "line 2", "UTF-8")
	_, err = textfile.Decode([]byte("\xff\xfea\x00b"))
	must.Fail(t, err, "damaged")

	path := filepath.Join(t.TempDir(), "big")
	must.Do(t, os.WriteFile(path, make([]byte, textfile.MaxSize+1), 0o600))
	_, err = textfile.Read(path)
	must.Fail(t, err, path, "16 MiB")
}

func FuzzDecode(f *testing.F) {
	f.Add([]byte("\xff\xfea\x00\r\x00"))
	f.Add([]byte("\ufeffa\r\n"))
	f.Fuzz(func(t *testing.T, data []byte) {
		text, err := textfile.Decode(data)
		if err == nil && (!utf8.ValidString(text) || strings.ContainsAny(text, "\r\x00\ufeff")) {
			t.Errorf("%q is not clean", text)
		}
	})
}
