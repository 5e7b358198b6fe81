package accounts

import (
	"errors"
	"fmt"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"github.com/dashauth/dashauth/dashboardauth/passhash"
)

// CheckPassword says why password will not do for a person who is choosing one.
func CheckPassword(password string) error {
	switch password = norm.NFC.String(password); {
	case utf8.RuneCountInString(password) < 8:
		return errors.New("the password must have at least 8 characters")
	case len(password) > passhash.MaxPasswordLength:
		return fmt.Errorf("the password is longer than %d bytes", passhash.MaxPasswordLength)
	}
	return nil
}
