package cli

import (
	"fmt"

	"github.com/dashauth/dashauth/cmd/internal/server"
)

type configCommands struct {
	Check configCheck `cmd:"" help:"Report what would stop serve with these settings."`
	View  configView  `cmd:"" help:"Print the settings in effect as TOML, with secrets redacted."`
}

type configCheck struct{ settingFlags }

func (c *configCheck) Run(inv *invocation) error {
	settings, err := c.load(inv)
	if err != nil {
		return err
	}
	if err := server.Check(settings, inv.log); err != nil {
		return err
	}
	_, err = fmt.Fprintln(inv.stdout, "The configuration is OK.")
	return err
}

type configView struct{ settingFlags }

func (c *configView) Run(inv *invocation) error {
	settings, err := c.load(inv)
	if err != nil {
		return err
	}
	return settings.View(inv.stdout)
}
