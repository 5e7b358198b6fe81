package dashboardauth

import (
	"net/http"
	"time"
)

// A Problem is a refusal, and why.
type Problem struct {
	Status     int
	Code       string        // stable, for programs: the "error" of the JSON answer
	Title      string        // the heading of the page; default: by Status
	Detail     string        // a sentence or two for a person
	RetryAfter time.Duration // zero for none
	Challenges []string      // for WWW-Authenticate

	retry string // where the page's button leads

	subject, reason string // for the audit log
}

func (p *Problem) Error() string { return p.Code + ": " + p.Detail }

func (p *Problem) heading() string {
	switch {
	case p.Title != "":
		return p.Title
	case p.Status == http.StatusForbidden || p.Status == http.StatusUnauthorized:
		return "Access denied"
	case p.Status == http.StatusNotFound:
		return "Nothing here"
	case p.Status == http.StatusTooManyRequests:
		return "Too many attempts"
	case p.Status >= http.StatusInternalServerError:
		return "Temporarily unavailable"
	}
	return "That did not work"
}

var (
	problemNoSession = &Problem{Status: http.StatusUnauthorized, Code: "unauthenticated", Detail: "Sign in to continue."}
	problemCrossSite = &Problem{
		Status: http.StatusForbidden, Code: "cross_site_request",
		Detail: "This request came from another site. If it did not, the server's public URL is missing or wrong.",
	}
	problemCSRF = &Problem{
		Status: http.StatusForbidden, Code: "invalid_csrf_token",
		Detail: "The request lacks this session's CSRF value. Reload the page, or send the CSRF cookie's value in X-CSRF-Token.",
	}
	problemProviderDown = &Problem{
		Status: http.StatusServiceUnavailable, Code: "provider_unavailable", RetryAfter: 5 * time.Second,
		Detail: "The sign-in service is busy or cannot be reached. Try again in a moment.",
	}
	problemStoreDown = &Problem{
		Status: http.StatusServiceUnavailable, Code: "store_unavailable", RetryAfter: 5 * time.Second,
		Detail: "The session store cannot be used right now. Try again in a moment.",
	}
	problemMethod = &Problem{Status: http.StatusMethodNotAllowed, Code: "method_not_allowed", Detail: "This address does not take that method."}
)

// BadRequest returns a problem with something that was sent or typed.
func BadRequest(detail string) *Problem {
	return &Problem{Status: http.StatusBadRequest, Code: "bad_request", Detail: detail}
}
