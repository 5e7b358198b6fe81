package server

import (
	"cmp"
	"crypto/tls"
	"errors"
	"net/http"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/plugins/alert"
)

func (p *plan) readAlert() error {
	s := p.settings.Alert
	if s == (config.Alert{}) {
		return nil
	}
	roots, rootsErr := config.Roots(s.CA)
	plugin, err := alert.New(alert.Config{
		URL: s.URL.Reveal(), Site: cmp.Or(p.settings.Title, p.settings.PublicURL),
		Threshold: s.Threshold, Window: s.Window.Duration, Cooldown: s.Cooldown.Duration, Timeout: s.Timeout.Duration,
		Transport: &http.Transport{
			Proxy: http.ProxyFromEnvironment, DisableKeepAlives: true,
			TLSClientConfig: &tls.Config{MinVersion: tls.VersionTLS12, RootCAs: roots},
		},
	})
	if err == nil {
		p.gate.Plugins = append(p.gate.Plugins, plugin)
	}
	return errors.Join(config.Blame("alert", err), config.Blame("alert: ca", rootsErr))
}
