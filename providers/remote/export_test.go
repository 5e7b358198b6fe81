package remote

import "github.com/dashauth/dashauth/dashboardauth"

// ParseIdentity reads the body of an answer to a password or a token.
func ParseIdentity(body []byte) (dashboardauth.Identity, error) {
	a, err := parseAnswer(body)
	if err != nil {
		return dashboardauth.Identity{}, err
	}
	return a.identify(dashboardauth.ErrInvalidCredentials)
}
