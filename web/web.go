// Package web draws dashauth's pages: one layout, one style sheet and a strict
// content security policy. A page is a single response with everything inline,
// so it works under any sub-path and claims no routes for assets. The package
// imports nothing else of dashauth.
package web

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"encoding/base64"
	"html/template"
	"io"
	"net/http"
	"regexp"
)

var (
	//go:embed layout.html
	layoutSource string
	//go:embed style.css
	style string

	layout = template.Must(template.New("layout").Parse(layoutSource))
	policy = "default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src data:; style-src " + hashSource(style)
)

func hashSource(text string) string {
	sum := sha256.Sum256([]byte(text))
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

// A View is the template of a page's body, for data of type T.
type View[T any] struct {
	body   *template.Template
	script string
}

// NewView parses an html/template. It panics on an error, so that a view can be
// a package variable. The template may call these functions:
//
//	when TIME           the time in UTC, or "never"
//	device USER_AGENT   such as "Firefox on Linux"
//	join LIST           with commas
//	fields CSRF ACTION  the hidden fields of a panel's form
func NewView[T any](source string) View[T] {
	return View[T]{body: template.Must(template.New("view").Funcs(funcs).Parse(source))}
}

// WithScript returns a view that also runs script, the only one that the page's
// policy allows. The script must be a constant of the program.
func (v View[T]) WithScript(script string) View[T] {
	v.script = script
	return v
}

// Page fills the view. The title becomes the page's heading.
func (v View[T]) Page(title string, data T) Page {
	return Page{title: title, script: v.script, body: func(w io.Writer) error { return v.body.Execute(w, data) }}
}

// A Page is a view with its data.
type Page struct {
	title, script string
	body          func(io.Writer) error
	frame         *Frame
}

// A Frame makes a page wide and puts a menu and messages around it.
type Frame struct {
	Menu                    []MenuItem
	Username, Home, SignOut string
	Notice, Error           string
	Confirm                 string // where to sign in again, if that is needed for changes
}

// A MenuItem is one link of a Frame's menu.
type MenuItem struct {
	Label, URL string
	Current    bool
}

// In returns the page in a frame.
func (p Page) In(f Frame) Page {
	p.frame = &f
	return p
}

// A Site is what all pages share.
type Site struct {
	Title string
	Logo  Logo

	formHosts string
}

var hostShape = regexp.MustCompile(`^(\*\.)?[a-z0-9][a-z0-9.-]*$`)

// WithFormHosts returns a site whose forms may also lead to those hosts, on any
// port. A host may start with "*.".
func (s Site) WithFormHosts(hosts ...string) Site {
	for _, host := range hosts {
		if hostShape.MatchString(host) {
			s.formHosts += " " + host + ":*"
		}
	}
	return s
}

// Write sends the page. If its template fails, nothing is sent.
func (s Site) Write(w http.ResponseWriter, status int, p Page) error {
	var body, page bytes.Buffer
	if err := p.body(&body); err != nil {
		return err
	}
	//nolint:gosec // Body is a template's escaped output; the rest are constants or were checked by NewLogo.
	err := layout.Execute(&page, struct {
		Site, Title string
		Logo        template.URL
		Style       template.CSS
		Script      template.JS
		Body        template.HTML
		Frame       *Frame
	}{s.Title, p.title, template.URL(s.Logo.url), template.CSS(style), template.JS(p.script), template.HTML(body.String()), p.frame})
	if err != nil {
		return err
	}

	csp := policy + "; form-action 'self'" + s.formHosts
	if p.script != "" {
		csp += "; connect-src 'self'; script-src " + hashSource(p.script)
	}
	h := w.Header()
	h.Set("Content-Type", "text/html; charset=utf-8")
	h.Set("Content-Security-Policy", csp)
	h.Set("Cache-Control", "no-store")
	h.Set("X-Content-Type-Options", "nosniff")
	h.Set("X-Frame-Options", "DENY")
	// With no-referrer, browsers send "Origin: null" and our own forms would be refused.
	h.Set("Referrer-Policy", "same-origin")
	w.WriteHeader(status)
	_, _ = page.WriteTo(w) // the visitor has left
	return nil
}
