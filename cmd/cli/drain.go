package cli

import (
	"cmp"
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"time"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/internal/textfile"
	"github.com/dashauth/dashauth/plugins/drain"
)

// The exit codes of drain, besides 0, 1 and 2.
const (
	exitRefused   = 3
	exitTimeout   = 4
	exitCancelled = 5
)

type drainCommands struct {
	URL string `name:"url" help:"The gate, with its sub-path and route prefix (default: DASHAUTH_URL, or from the server's settings)."`
	CA  string `name:"ca" placeholder:"FILE" help:"PEM certificates to trust, instead of the system's."`

	Begin  drainBegin  `cmd:"" help:"Refuse new requests and let running ones finish."`
	Cancel drainCancel `cmd:"" help:"Let requests in again."`
	Status drainStatus `cmd:"" help:"Show what is in flight."`
}

func (drainCommands) Help() string {
	return "The credential is DASHAUTH_TOKEN or DASHAUTH_DRAIN_SECRET. Exit codes: 0 done, 1 the gate cannot be reached, " +
		"3 the credential was refused, 4 --timeout passed, 5 the drain was cancelled meanwhile."
}

type drainClient struct {
	url, token string
	http       *http.Client
}

func (c *drainCommands) client(inv *invocation) (*drainClient, error) {
	settings, err := inv.settings(config.Settings{Listen: "127.0.0.1:8080"})
	if err != nil {
		return nil, err
	}
	token := inv.sources.Getenv("DASHAUTH_TOKEN")
	if path := inv.sources.Getenv("DASHAUTH_TOKEN_FILE"); token == "" && path != "" {
		if token, err = textfile.Read(path); err != nil {
			return nil, config.Blame("DASHAUTH_TOKEN_FILE", err)
		}
	}
	if token = cmp.Or(strings.TrimSpace(token), settings.DrainSecret.Reveal()); token == "" {
		return nil, exitError{errors.New("set DASHAUTH_DRAIN_SECRET, or DASHAUTH_TOKEN to an API token with the scope drain"), exitRefused}
	}
	roots, err := config.Roots(c.CA)
	if err != nil {
		return nil, config.Blame("--ca", err)
	}
	base := cmp.Or(c.URL, inv.sources.Getenv("DASHAUTH_URL"), localURL(settings))
	if !strings.HasPrefix(base, "http://") && !strings.HasPrefix(base, "https://") {
		return nil, errors.New(`--url: must look like "http://127.0.0.1:8080"`)
	}
	return &drainClient{strings.TrimSuffix(strings.TrimSuffix(base, drain.Path), "/") + drain.Path, token, &http.Client{
		Timeout:       10 * time.Second,
		Transport:     &http.Transport{TLSClientConfig: &tls.Config{RootCAs: roots, MinVersion: tls.VersionTLS12}},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}, nil
}

// localURL prefers the listener to the public URL, which may lead to another replica.
func localURL(s *config.Settings) string {
	base := s.ListenURL()
	if s.TLSCert != "" { // the certificate is for the public name
		base = cmp.Or(strings.TrimSuffix(s.PublicURL, "/"), base)
	}
	return base + strings.TrimSuffix(s.RoutePrefix, "/")
}

// call posts the action, or with none asks for the status.
func (c *drainClient) call(ctx context.Context, action string) (status drain.Status, err error) {
	method, body := http.MethodGet, ""
	if action != "" {
		method, body = http.MethodPost, `{"action":"`+action+`"}`
	}
	r, err := http.NewRequestWithContext(ctx, method, c.url, strings.NewReader(body))
	if err != nil {
		return status, err
	}
	r.Header.Set("Authorization", "Bearer "+c.token)
	resp, err := c.http.Do(r)
	if err != nil {
		return status, err
	}
	defer resp.Body.Close()
	var answer struct {
		drain.Status
		Draining *bool  `json:"draining"`
		Detail   string `json:"detail"`
	}
	_ = json.NewDecoder(io.LimitReader(resp.Body, 64<<10)).Decode(&answer) // anything else is told by what is missing
	switch {
	case resp.StatusCode == http.StatusUnauthorized || resp.StatusCode == http.StatusForbidden:
		return status, exitError{fmt.Errorf("%s answered %s. %s", c.url, resp.Status, answer.Detail), exitRefused}
	case resp.StatusCode != http.StatusOK || answer.Draining == nil:
		return status, fmt.Errorf("%s answered %s and no drain status. %s", c.url, resp.Status, answer.Detail)
	}
	answer.Status.Draining = *answer.Draining
	return answer.Status, nil
}

func describeDrain(s drain.Status) string {
	state := "serving"
	if s.Drained {
		state = "drained"
	} else if s.Draining {
		state = "draining"
	}
	return fmt.Sprintf("%s: %d in flight, %d streams", state, s.InFlight, s.Streams)
}

func (c *drainCommands) once(inv *invocation, action string) error {
	client, err := c.client(inv)
	if err != nil {
		return err
	}
	status, err := client.call(inv.ctx, action)
	if err == nil {
		fmt.Fprintln(inv.stdout, describeDrain(status))
	}
	return err
}

type drainBegin struct {
	Wait    bool            `help:"Show progress and return when it is safe to restart."`
	Timeout config.Duration `default:"5m" help:"How long to wait. The drain goes on afterwards."`
}

func (c *drainBegin) Run(inv *invocation, parent *drainCommands) error {
	if !c.Wait {
		return parent.once(inv, "drain")
	}
	client, err := parent.client(inv)
	if err != nil {
		return err
	}
	timeout, shown := time.After(c.Timeout.Duration), ""
	for action := "drain"; ; action = "" {
		status, err := client.call(inv.ctx, action)
		if err != nil {
			return err
		}
		if line := describeDrain(status); line != shown {
			fmt.Fprintln(inv.stdout, line)
			shown = line
		}
		if status.Drained {
			return nil
		}
		if !status.Draining {
			return exitError{errors.New("the drain was cancelled, or the gate restarted"), exitCancelled}
		}
		select {
		case <-timeout:
			return exitError{fmt.Errorf(`not drained after %v; it goes on until "dashauth drain cancel"`, c.Timeout), exitTimeout}
		case <-time.After(200 * time.Millisecond):
		}
	}
}

type drainCancel struct{}

func (drainCancel) Run(inv *invocation, parent *drainCommands) error {
	return parent.once(inv, "cancel")
}

type drainStatus struct{}

func (drainStatus) Run(inv *invocation, parent *drainCommands) error { return parent.once(inv, "") }
