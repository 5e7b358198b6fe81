package creds_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"testing"

	"golang.org/x/text/encoding/unicode"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/cmd/internal/creds"
	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

const clean = "format = 1\n[[gate]]\nurl = 'https://a.example'\nusername = 'zoë'\npassword = ' hush '\ntoken = 'hush'\n"

var entry = creds.Entry{URL: "https://a.example", Username: "zoë", Password: config.NewSecret(" hush "), Token: config.NewSecret("hush")}

func write(t *testing.T, text string) creds.File {
	return creds.File(gatetest.WriteFile(t, "credentials.toml", text))
}

func TestAHandEditedFileReadsAsACleanOne(t *testing.T) {
	edited := " format=1 \r\n\r\n[[gate]]\r\n\turl = ' HTTPS://A.example:443/ '\r\nusername = ' zoë '\r\npassword = \" hush \" \r\ntoken = ' hush '"
	wide := must.Get(unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(edited))(t)
	for _, text := range []string{clean, "\ufeff" + edited, wide} {
		must.Equal(t, "entry", creds.Find(must.Get(write(t, text).Read())(t), entry.URL), entry)
	}
}

func TestADamagedOrNewerFileIsNamedAndLeftAlone(t *testing.T) {
	for text, want := range map[string]string{
		"format = 2\nhush hush":                "newer release",
		clean[len("format = 1"):]:              "format = 1",
		clean + "hush = 1":                     "line 7 has an unknown key",
		"format = 1\n[[gate]]\ntoken = hush":   "line 3",
		clean + clean[len("format = 1"):]:      "listed twice",
		"format = 1\n[[gate]]\nurl='http://a'": "token is empty",
		"format = 1\n\xff":                     "not UTF-8",
	} {
		file := write(t, text)
		err := file.Save(t.Context(), entry)
		must.Fail(t, err, string(file), want)
		must.Lack(t, fmt.Sprint(err), "hush")
		must.Fail(t, file.Remove(t.Context(), entry.URL), want)
		must.Equal(t, "content", gatetest.ReadFile(t, string(file)), text)
	}
}

func TestSavesAtOnceLoseNothingAndStayPrivate(t *testing.T) {
	file := creds.File(filepath.Join(t.TempDir(), "new", "credentials.toml"))
	var saves sync.WaitGroup
	for i := range 8 {
		saves.Go(func() {
			must.Equal(t, "error", file.Save(t.Context(), creds.Entry{URL: fmt.Sprintf("https://%d.example", i), Token: entry.Token}), nil)
		})
	}
	saves.Wait()
	must.Equal(t, "entries", len(must.Get(file.Read())(t)), 8)
	must.Equal(t, "mode", must.Get(os.Stat(string(file)))(t).Mode().Perm(), 0o600)
}

func TestAPasswordDoesNotPassToAnotherUser(t *testing.T) {
	must.Equal(t, "the same user", entry.With(creds.Entry{Username: "zoë"}), entry)
	must.Equal(t, "another", entry.With(creds.Entry{Username: "bob"}), creds.Entry{URL: entry.URL, Username: "bob", Token: entry.Token})
}

func FuzzWhatIsReadSurvivesASave(f *testing.F) {
	for _, seed := range []string{clean, "", "format = 2", "format = 1\ngate = [{url = 'http://b', token = \"'\\\"\"}]"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		file := write(t, text)
		before, err := file.Read()
		if err != nil {
			must.Fail(t, err, string(file))
			return
		}
		for _, e := range before {
			must.Do(t, file.Save(t.Context(), e))
		}
		must.Equal(t, "the same entries", slices.Equal(must.Get(file.Read())(t), before), true)
	})
}
