// Package server turns settings into a running gate with its listener.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/signal"
	"runtime"
	"strings"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/store"
	"github.com/dashauth/dashauth/plugins/drain"
	"github.com/dashauth/dashauth/plugins/metrics"
	"github.com/dashauth/dashauth/plugins/setup"
)

// Options are what a server needs besides its settings.
type Options struct {
	Log            *slog.Logger
	Stdout, Stderr io.Writer
	// App, if set, is served in place of an upstream.
	App http.Handler
	// Reread, if set, supplies the settings anew at each SIGHUP.
	Reread func() (*config.Settings, error)
	// Ready, if set, is called with the site's URL once it can be reached.
	Ready func(url string)
}

type server struct {
	Options
	address string // as bound
	store   store.Store
	gate    *dashboardauth.Gate
	drain   *drain.Plugin
	metrics *metrics.Plugin // nil if they are off
	current atomic.Pointer[plan]
}

// headroom is never touched, so it takes no memory itself, but the collector counts it
// as live. With only the gate's own 2 MiB it would run so often that a tenth of the
// proxy's rate went to it. A higher GOGC would do the same, but inflate large heaps too.
const headroom = 3 << 20

// Run serves until ctx ends, and then lets running requests finish.
func Run(ctx context.Context, settings *config.Settings, opts Options) error {
	defer runtime.KeepAlive(make([]byte, headroom))
	hangUps := make(chan os.Signal, 1)
	if opts.Reread != nil {
		signal.Notify(hangUps, syscall.SIGHUP)
		defer signal.Stop(hangUps)
	}
	p, err := newPlan(settings, opts.Log)
	if err != nil {
		return err
	}
	// The port comes before the data: a second server, started by mistake with
	// other users, must fail before it ends the first one's sessions.
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", settings.Listen)
	if err != nil {
		return fmt.Errorf("--listen: %w", err)
	}
	defer listener.Close()
	s := &server{Options: opts, address: listener.Addr().String(), drain: drain.New(drain.Config{}), metrics: newMetrics(settings.Metrics)}
	stopMetrics, err := s.serveMetrics(ctx, settings.Metrics.Listen)
	if err != nil {
		return err
	}
	defer stopMetrics()

	if p.gate.Store, err = Data(settings.Storage).OpenStore(ctx); err != nil {
		return err
	}
	defer p.gate.Store.Close()
	if err := CheckWhole(ctx, p.gate.Store); err != nil {
		return err
	}
	s.store = p.gate.Store
	if err := s.connect(ctx, p); err != nil {
		return err
	}
	if s.gate, err = dashboardauth.New(p.gate); err != nil {
		return inFlags(err)
	}
	defer s.gate.Close()
	s.use(p)
	return s.serve(ctx, listener, hangUps)
}

// connect adds to a plan what comes from the data directory and the running server.
func (s *server) connect(ctx context.Context, p *plan) (err error) {
	data := Data(p.settings.Storage)
	if p.gate.Keys, err = data.OpenKeys(ctx, s.store); err != nil {
		return err
	}
	if p.gate.Audit, err = data.OpenAudit(s.Stdout); err != nil {
		return err
	}
	if len(p.settings.Htpasswd) == 0 && p.settings.UsersFile == "" && !p.hasStaticToken {
		p.gate.Plugins = append(p.gate.Plugins, setup.New(func(route string) {
			fmt.Fprintf(s.Stderr, "\nThere are no users yet, so nobody is let in. Create the first administrator here (the link works once):\n\n    %s\n\n",
				s.url(p)+strings.TrimSuffix(p.gate.RoutePrefix, "/")+route)
		}))
	}
	p.gate.Plugins = append(p.gate.Plugins, s.drain)
	if s.metrics != nil {
		p.gate.Plugins = append(p.gate.Plugins, s.metrics)
	}
	p.gate.Plugins = append(p.gate.Plugins, upstreams{s, p})
	return nil
}

// use follows the gate's switch to a plan.
func (s *server) use(p *plan) {
	s.drain.Configure(drain.Config{Delay: p.settings.DrainDelay.Duration, StreamDeadline: p.settings.DrainStreamDeadline.Duration})
	p.warn(s.Log)
	if old := s.current.Swap(p); old != nil {
		for _, proxy := range old.proxies {
			proxy.Close()
		}
	}
}

// reload changes everything or nothing.
func (s *server) reload(ctx context.Context) error {
	settings, err := s.Reread()
	if err != nil {
		return err
	}
	p, err := newPlan(settings, s.Log)
	if err != nil {
		return err
	}
	old := s.current.Load()
	if settings.Listen != old.settings.Listen || settings.DataDir != old.settings.DataDir || settings.DatabaseURL != old.settings.DatabaseURL ||
		(p.certificate == nil) != (old.certificate == nil) {
		return errors.New("listen, data_dir, database_url and whether TLS is on change only with a restart")
	}
	if settings.Metrics != old.settings.Metrics {
		return errors.New("metrics: listen and path change only with a restart")
	}
	if err := s.connect(ctx, p); err != nil {
		return err
	}
	if err := s.gate.Reload(p.gate); err != nil {
		return inFlags(err)
	}
	s.use(p)
	return nil
}

// url returns where to point a browser, without a closing slash.
func (s *server) url(p *plan) string {
	if p.gate.PublicURL != "" {
		return strings.TrimSuffix(p.gate.PublicURL, "/")
	}
	host, port, _ := net.SplitHostPort(s.address)
	if net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	if p.certificate != nil {
		return "https://" + net.JoinHostPort(host, port)
	}
	return "http://" + net.JoinHostPort(host, port)
}

func (s *server) serve(ctx context.Context, listener net.Listener, hangUps <-chan os.Signal) error {
	// There is no read or write time-out: they would cut uploads and streams.
	srv := &http.Server{
		Handler:           s.gate.Wrap(s.App),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(quietHandshakes{s.Log.Handler()}, slog.LevelWarn),
		TLSConfig: &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.current.Load().certificate, nil },
		},
	}
	p := s.current.Load()
	failed := make(chan error, 1)
	go func() {
		if p.certificate != nil {
			failed <- srv.ServeTLS(listener, "", "")
		} else {
			failed <- srv.Serve(listener)
		}
	}()
	s.Log.Info("listening", "address", s.address, "url", s.url(p), "upstream", p.settings.Upstream, "data_dir", p.settings.DataDir)
	if s.Ready != nil {
		s.Ready(s.url(p))
	}

	for ctx.Err() == nil {
		select {
		case err := <-failed:
			return err
		case <-hangUps:
			if err := s.reload(ctx); err != nil {
				s.Log.Error("the reload failed; the old configuration stays", "error", err)
			} else {
				s.Log.Info("reloaded the configuration")
			}
		case <-ctx.Done():
		}
	}
	limit := s.current.Load().settings.ShutdownTimeout.Duration
	s.Log.Info("shutting down; signal again to stop at once", "timeout", limit)
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
	defer cancel()
	if err := srv.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	s.Log.Warn("cutting off the requests that are still running")
	return srv.Close()
}

// quietHandshakes keeps port scanners from filling the log.
type quietHandshakes struct{ slog.Handler }

func (h quietHandshakes) Handle(ctx context.Context, r slog.Record) error {
	if strings.HasPrefix(r.Message, "http: TLS handshake error") {
		return nil
	}
	return h.Handler.Handle(ctx, r)
}
