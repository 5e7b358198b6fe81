package web_test

import (
	"crypto/sha256"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"regexp"
	"testing"

	"github.com/dashauth/dashauth/internal/must"
	"github.com/dashauth/dashauth/web"
)

func TestTextStaysTextAndOnlyOurCodeMayRun(t *testing.T) {
	const markup = `<img src=x onerror="alert(1)">`
	w := httptest.NewRecorder()
	view := web.NewView[string](`<p>{{.}}</p>`).WithScript("// hello\nlet a = 1 < 2;")
	must.Do(t, web.Site{Title: markup}.Write(w, http.StatusTeapot, view.Page(markup, markup)))
	must.Equal(t, "status", w.Code, http.StatusTeapot)
	must.Lack(t, w.Body.String(), markup)

	csp := w.Header().Get("Content-Security-Policy")
	must.Lack(t, csp, "unsafe")
	for _, tag := range []string{"style", "script"} {
		sum := sha256.Sum256(regexp.MustCompile(`(?s)<` + tag + `>(.*)</` + tag + `>`).FindSubmatch(w.Body.Bytes())[1])
		must.Contain(t, csp, tag+"-src 'sha256-"+base64.StdEncoding.EncodeToString(sum[:])+"'")
	}
}

func TestABrokenViewSendsNothing(t *testing.T) {
	w := httptest.NewRecorder()
	must.Fail(t, web.Site{}.Write(w, http.StatusOK, web.NewView[int](`half {{.Missing}}`).Page("", 1)), "Missing")
	must.Equal(t, "bytes sent", w.Body.Len(), 0)
}

func TestLogosAreImagesOfModestSize(t *testing.T) {
	logo := must.Get(web.NewLogo([]byte(`<?xml version="1.0"?><svg xmlns="http://www.w3.org/2000/svg"/>`)))(t)
	w := httptest.NewRecorder()
	must.Do(t, web.Site{Logo: logo}.Write(w, http.StatusOK, web.NewView[int]("").Page("", 0)))
	must.Contain(t, w.Body.String(), `<img class="logo" src="data:image/svg`)

	_, err := web.NewLogo([]byte("hello"))
	must.Fail(t, err, "not an SVG")
	_, err = web.NewLogo(make([]byte, 300<<10))
	must.Fail(t, err, "256 KiB")
}
