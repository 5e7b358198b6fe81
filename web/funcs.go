package web

import (
	"cmp"
	"fmt"
	"html/template"
	"strings"
	"time"
)

var funcs = template.FuncMap{
	"when":   when,
	"device": device,
	"join":   func(list []string) string { return strings.Join(list, ", ") },
	"fields": func(csrf, action string) template.HTML {
		const hidden = `<input type="hidden" name="csrf_token" value="%s"><input type="hidden" name="action" value="%s">`
		return template.HTML(fmt.Sprintf(hidden, template.HTMLEscapeString(csrf), template.HTMLEscapeString(action))) //nolint:gosec // Both are escaped.
	},
}

func when(t time.Time) string {
	if t.IsZero() {
		return "never"
	}
	return t.UTC().Format("2 Jan 2006, 15:04 UTC")
}

// device is only a label by which people know their own. Order matters, since
// every browser also claims to be its ancestors.
func device(userAgent string) string {
	first := func(marks ...string) string {
		for _, mark := range marks {
			if token, name, _ := strings.Cut(mark, "="); strings.Contains(userAgent, token) {
				return cmp.Or(name, token)
			}
		}
		return ""
	}
	browser := first("Edg/=Edge", "OPR/=Opera", "Firefox", "FxiOS=Firefox", "Chrome", "CriOS=Chrome", "Safari")
	system := first("Android", "iPhone", "iPad", "Windows", "Mac OS=macOS", "CrOS=ChromeOS", "Linux")
	if browser == "" || system == "" {
		return cmp.Or(browser, fmt.Sprintf("%.40s", userAgent), "Unknown device")
	}
	return browser + " on " + system
}
