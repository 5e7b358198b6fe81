package cli

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"strings"

	"golang.org/x/term"

	"github.com/dashauth/dashauth/dashboardauth/accounts"
	"github.com/dashauth/dashauth/dashboardauth/passhash"
	"github.com/dashauth/dashauth/internal/textfile"
)

type passwdCommand struct {
	Username string `arg:"" optional:"" help:"Print \"USERNAME:hash\" instead of the hash alone."`
	Compose  bool   `help:"Print a form without \"$$\", which Compose files and shells leave alone."`
}

func (c *passwdCommand) Run(inv *invocation) error {
	prefix := ""
	if c.Username != "" {
		if err := accounts.CheckUsername(c.Username); err != nil {
			return err
		}
		prefix = strings.TrimSpace(c.Username) + ":"
	}
	hash, err := inv.newPasswordHash(false, c.Username)
	if err != nil {
		return err
	}
	if c.Compose {
		hash = "base64:" + base64.RawURLEncoding.EncodeToString([]byte(hash))
	}
	_, err = fmt.Fprintln(inv.stdout, prefix+hash)
	return err
}

// newPasswordHash refuses a poor password if strict, and otherwise warns of it.
func (inv *invocation) newPasswordHash(strict bool, names ...string) (string, error) {
	password, err := inv.readSecret("Password", true)
	if err != nil {
		return "", err
	}
	hash, err := passhash.New(inv.ctx, password)
	if err != nil {
		return "", err
	}
	if weak := accounts.CheckPassword(password, names...); weak != nil && strict {
		return "", fmt.Errorf("%w; choose another, or use --force", weak)
	} else if weak != nil {
		fmt.Fprintf(inv.stderr, "dashauth: warning: this password is easy to guess (%v)\n", weak)
	}
	return hash.Encoded(), nil
}

// readSecret prompts without echo on a terminal, and otherwise reads one line.
func (inv *invocation) readSecret(what string, confirm bool) (string, error) {
	if !term.IsTerminal(int(inv.stdin.Fd())) {
		return inv.interruptible(func() (string, error) { return readLine(inv.stdin) })
	}
	secret, err := inv.prompt(what + ": ")
	if err != nil || !confirm {
		return secret, err
	}
	again, err := inv.prompt("Again: ")
	if err == nil && again != secret {
		err = errors.New("the two differ; nothing was changed")
	}
	return secret, err
}

func (inv *invocation) prompt(label string) (string, error) {
	fd := int(inv.stdin.Fd())
	state, err := term.GetState(fd)
	if err != nil {
		return "", err
	}
	defer fmt.Fprintln(inv.stderr)
	defer term.Restore(fd, state) //nolint:errcheck // Brings echo back after Ctrl-C; there is nothing else to try.
	fmt.Fprint(inv.stderr, label)
	return inv.interruptible(func() (string, error) {
		secret, err := term.ReadPassword(fd)
		return string(secret), err
	})
}

func (inv *invocation) interruptible(read func() (string, error)) (string, error) {
	var text string
	done := make(chan error, 1)
	go func() {
		var err error
		text, err = read()
		done <- err
	}()
	select {
	case err := <-done:
		return text, err
	case <-inv.ctx.Done():
		return "", errors.New("interrupted")
	}
}

func readLine(r io.Reader) (string, error) {
	data, err := io.ReadAll(io.LimitReader(r, 64<<10))
	if err != nil {
		return "", err
	}
	text, err := textfile.Decode(data)
	if err != nil {
		return "", fmt.Errorf("standard input: %w", err)
	}
	if text = strings.TrimRight(text, "\n"); strings.Contains(text, "\n") {
		return "", errors.New("standard input has more than one line")
	}
	return text, nil
}
