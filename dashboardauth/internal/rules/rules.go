// Package rules finds the access rules that a request falls under.
//
// The gate passes a path on byte for byte and cannot know how the application
// will read it: "/public/..;/admin" is "/admin" to Tomcat, and so is "/ADMIN/"
// to Express. So a request falls under the first rule of every reading, and has
// to satisfy them all. An ordinary path has one.
package rules

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
)

// A Path is an exact path, or a subtree if it ends in "/*".
type Path struct {
	text    string
	subtree bool
}

// ParsePath reads a path as an operator writes it.
func ParsePath(pattern string) (Path, error) {
	p := Path{text: unescape(pattern, func(byte) bool { return true })}
	if strings.HasSuffix(p.text, "/*") {
		p.text, p.subtree = strings.TrimSuffix(p.text, "*"), true
	}
	switch list, _ := readings(nil, p.text); {
	case !strings.HasPrefix(p.text, "/"):
		return Path{}, fmt.Errorf("the path %q must start with a slash", pattern)
	case strings.Contains(p.text, "*"):
		return Path{}, fmt.Errorf(`the path %q may have "*" only as its last segment, as in "/static/*"`, pattern)
	case len(list) != 1 || strings.ContainsAny(p.text, "%") || !isPrintable(p.text):
		return Path{}, fmt.Errorf(`the path %q can be read in more than one way; write it without a query, dot segments, "//", ";" or "\"`, pattern)
	}
	return p, nil
}

func isPrintable(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' })
}

// A leniency is a difference that some routers ignore.
type leniency uint8

const (
	anyCase leniency = 1 << iota
	anyTrailingSlash
	allLeniencies = anyCase | anyTrailingSlash
)

func (p Path) matches(path string, lenient leniency) bool {
	want := p.text
	if p.subtree && len(path) > len(want) {
		path = path[:len(want)]
		if path[len(path)-1] != '/' {
			return false
		}
	}
	if lenient&anyTrailingSlash != 0 {
		path, want = strings.TrimSuffix(path, "/"), strings.TrimSuffix(want, "/")
	}
	return path == want || lenient&anyCase != 0 && strings.EqualFold(path, want)
}

// A Selector says which requests a rule is for. An empty list selects all.
type Selector struct {
	hosts, methods []string
	paths          []Path
}

// NewSelector checks and compiles the lists. A host may start with "*." for any
// of its sub-domains.
func NewSelector(hosts, methods, paths []string) (Selector, error) {
	var s Selector
	var errs []error
	for _, host := range hosts {
		name := strings.ToLower(strings.TrimSuffix(strings.TrimSpace(host), "."))
		if rest := strings.TrimPrefix(name, "*."); rest == "" || strings.ContainsAny(rest, "*/ ") || Hostname(name) != name {
			errs = append(errs, fmt.Errorf(`the host %q must look like "dash.example.com" or "*.example.com", without a port`, host))
		}
		s.hosts = append(s.hosts, name)
	}
	for _, method := range methods {
		name := strings.ToUpper(strings.TrimSpace(method))
		if name == "" || strings.Trim(name, "ABCDEFGHIJKLMNOPQRSTUVWXYZ-") != "" {
			errs = append(errs, fmt.Errorf("%q is not an HTTP method", method))
		}
		s.methods = append(s.methods, name)
		if name == http.MethodGet {
			s.methods = append(s.methods, http.MethodHead) // applications answer it with their GET handler
		}
	}
	for _, pattern := range paths {
		path, err := ParsePath(strings.TrimSpace(pattern))
		s.paths, errs = append(s.paths, path), append(errs, err)
	}
	return s, errors.Join(errs...)
}

// Hostname returns a Host header in lower case, without port or closing dot.
func Hostname(host string) string {
	if colon := strings.LastIndexByte(host, ':'); colon > strings.LastIndexByte(host, ']') {
		host = host[:colon]
	}
	return strings.ToLower(strings.TrimSuffix(host, "."))
}

// HostIn reports whether a Host header matches one of the lower-case patterns.
func HostIn(patterns []string, host string) bool {
	host = Hostname(host)
	return slices.ContainsFunc(patterns, func(want string) bool {
		return want == host || strings.HasPrefix(want, "*.") && strings.HasSuffix(host, want[1:])
	})
}

func (s *Selector) selectsHost(host string) bool { return len(s.hosts) == 0 || HostIn(s.hosts, host) }

func (s *Selector) selects(host, method, path string, lenient leniency) bool {
	return (len(s.paths) == 0 || slices.ContainsFunc(s.paths, func(p Path) bool { return p.matches(path, lenient) })) &&
		(len(s.methods) == 0 || slices.ContainsFunc(s.methods, func(m string) bool {
			return m == method || lenient&anyCase != 0 && strings.EqualFold(m, method)
		})) &&
		s.selectsHost(host)
}

// A Table is the selectors of an ordered list of rules.
type Table []Selector

// Hosts lists the hosts that the rules name.
func (t Table) Hosts() (hosts []string) {
	for i := range t {
		hosts = append(hosts, t[i].hosts...)
	}
	return hosts
}

// NamesOtherHosts reports whether rules name hosts, and host is none of them.
func (t Table) NamesOtherHosts(host string) (others bool) {
	for i := range t {
		if len(t[i].hosts) > 0 {
			if others = true; HostIn(t[i].hosts, host) {
				return false
			}
		}
	}
	return others
}

// Match appends to found the position of every rule that the request falls
// under, starting with that of its literal reading. The position len(t) stands
// for no rule. rawPath is the path as it was sent, without the query.
func (t Table) Match(found []int, host, method, rawPath string) []int {
	if len(t) == 0 {
		return append(found, 0)
	}
	add := func(i int) {
		if !slices.Contains(found, i) {
			found = append(found, i)
		}
	}
	var one [1]string
	paths, ok := readings(one[:0], rawPath)
	if !ok { // it might be read as anything
		add(len(t))
		for i := range t {
			if t[i].selectsHost(host) {
				add(i)
			}
		}
	}
	for _, path := range paths {
		// No rule before the most lenient match can match at all, and usually that
		// one matches to the letter.
		from := t.first(0, host, method, path, allLeniencies)
		if from == len(t) || t[from].selects(host, method, path, 0) {
			add(from)
			continue
		}
		for lenient := range allLeniencies + 1 {
			add(t.first(from, host, method, path, lenient))
		}
	}
	return found
}

func (t Table) first(i int, host, method, path string, lenient leniency) int {
	for i < len(t) && !t[i].selects(host, method, path, lenient) {
		i++
	}
	return i
}
