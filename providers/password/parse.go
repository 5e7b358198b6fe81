package password

import (
	"encoding/base64"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/passhash"
)

const (
	plainMark  = "{PLAIN}" // as nginx spells it
	base64Mark = "base64:"
)

var (
	// An argon2 hash has commas, which do not end the entry.
	argon2Tail = regexp.MustCompile(`^[tp]=\d+($|[^:]*$)`)
	// How a hash begins, also with its dollars doubled or escaped.
	hashStart = regexp.MustCompile(`^["']?(\\?\$\$?(2[abxy]|[0-9a-z-]+\\?\$)|\{[A-Z0-9.-]+\}|base64:)`)
	// What is left of a hash when a shell or Compose has expanded its "$" words.
	// The shell takes "$2" and "$1" for arguments and "$0" for its own name, and
	// both take letters after a "$" for a variable, up to a "." or "/". C stands
	// for a character of a hash. An apr1 or SHA-crypt hash whose salt or digest
	// starts with a digit leaves a shell as random letters, which no rule can tell
	// from a password.
	remains = regexp.MustCompile(strings.ReplaceAll(`^(`+strings.Join([]string{
		`[aby]([0-9]|\S*(sh|/\S+)[4-9])([./]C{0,52}|(\S*sh)?C{52})?`, // bcrypt
		`2?[aby]\d\dC{53}`,                 // bcrypt without any dollar
		`\S*\$(C{22}|C{43}|C{53}|C{86})`,   // any hash without its beginning
		`(\$[0-9./]|[./]|=\d{4})(C|[$=])*`, // apr1 and SHA-crypt
		`\S*=19\$?m?=\d+,t=\S*`,            // argon2
	}, "|")+`)$`, "C", `[./A-Za-z0-9]`))
)

const expansionAdvice = `put it in single quotes, write each "$" as "$$" in a Compose file, or use the form from "dashauth passwd --compose"`

// parseList reads "name:password" entries, separated by commas or lines.
func parseList(list string) ([]*user, error) {
	var entries []string
	for line := range strings.Lines(unquote(strings.TrimSpace(list))) {
		if line = strings.TrimSpace(line); strings.HasPrefix(line, "#") {
			continue
		}
		for i, entry := range strings.Split(line, ",") {
			if i > 0 && argon2Tail.MatchString(entry) {
				entries[len(entries)-1] += "," + entry
			} else {
				entries = append(entries, entry)
			}
		}
	}

	var users []*user
	for _, entry := range entries {
		if entry = unquote(strings.TrimSpace(entry)); entry == "" {
			continue
		}
		u := &user{source: fmt.Sprintf("entry %d of the user list", len(users)+1)}
		name, secret, ok := strings.Cut(entry, ":")
		if !ok {
			return nil, fmt.Errorf(`%s is not "name:password"; a password with a comma in it must be given as a hash, from "dashauth passwd"`, u.source)
		}
		if err := u.parse(name, secret, true); err != nil {
			return nil, err
		}
		users = append(users, u)
	}
	return users, nil
}

// parseHtpasswd reads "name:hash" lines, which may go on with ":comment".
func parseHtpasswd(path, text string) ([]*user, error) {
	var users []*user
	for i, line := range strings.Split(text, "\n") {
		if line = strings.TrimSpace(line); line == "" || line[0] == '#' {
			continue
		}
		u := &user{source: fmt.Sprintf("%s, line %d", path, i+1)}
		name, secret, ok := strings.Cut(unquote(line), ":")
		if !ok {
			return nil, fmt.Errorf(`%s is not "name:hash"`, u.source)
		}
		if secret = strings.TrimSpace(secret); !strings.HasPrefix(secret, base64Mark) && !strings.HasPrefix(secret, plainMark) {
			secret = secret[:strings.IndexAny(secret+":", ":#")]
		}
		if err := u.parse(name, secret, false); err != nil {
			return nil, err
		}
		users = append(users, u)
	}
	return users, nil
}

// unquote removes the quotes that "docker --env-file" and systemd leave in place.
func unquote(text string) string {
	for _, quote := range []string{`"`, `'`} {
		if strings.Count(text, quote) == 2 && strings.HasPrefix(text, quote) && strings.HasSuffix(text, quote) {
			return strings.TrimSpace(text[1 : len(text)-1])
		}
	}
	return text
}

func (u *user) parse(name, secret string, mayBePlain bool) error {
	u.name = strings.TrimSpace(name)
	err := accounts.CheckUsername(u.name)
	if err == nil && strings.IndexAny(u.name, `"'`) == 0 {
		err = errors.New("the username starts with a quote that is not closed")
	}
	if err != nil {
		return fmt.Errorf("%s: %w", u.source, err)
	}
	if err := u.parseSecret(strings.TrimSpace(secret), mayBePlain); err != nil {
		return fmt.Errorf("%s (%s): %w", u.source, u.name, err)
	}
	return nil
}

// parseSecret never takes a damaged hash for a plain-text password, since what is
// left of one can be as short as "y2".
func (u *user) parseSecret(secret string, mayBePlain bool) (err error) {
	plain, marked := strings.CutPrefix(secret, plainMark)
	switch {
	case plain == "":
		return errors.New("the password is empty; if it was a hash, " + expansionAdvice)
	case marked:
	case hashStart.MatchString(secret):
		if u.hash, err = parseHash(secret); err != nil && mayBePlain {
			err = fmt.Errorf("%w; %s. If it is a plain-text password, put %s before it", err, expansionAdvice, plainMark)
		}
		return err
	case !mayBePlain:
		return errors.New(`the hash is damaged, or is DES crypt or plain text, which are not safe; make a new one with "htpasswd -B -C 12"`)
	case remains.MatchString(unquote(secret)):
		return fmt.Errorf(`this looks like a hash whose "$" parts a shell or Compose has removed; %s. If it is a plain-text password, put %s before it`,
			expansionAdvice, plainMark)
	}
	if len(plain) > passhash.MaxPasswordLength {
		return fmt.Errorf("the password is longer than %d bytes", passhash.MaxPasswordLength)
	}
	u.plain = newPlainText(u.name, plain)
	return nil
}

// parseHash repairs what can only mean one thing: no hash has a quote, a
// backslash or two dollars in a row.
func parseHash(secret string) (passhash.Hash, error) {
	secret = strings.NewReplacer("$$", "$", `\$`, "$").Replace(strings.Trim(secret, `"'`))
	if encoded, ok := strings.CutPrefix(secret, base64Mark); ok {
		decoded, err := base64.RawURLEncoding.DecodeString(encoded)
		if err != nil {
			return passhash.Hash{}, errors.New("the base64 form of the hash is damaged")
		}
		secret = string(decoded)
	}
	return passhash.Parse(secret)
}
