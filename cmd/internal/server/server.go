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
	"strings"
	"sync/atomic"
	"time"

	"github.com/dashauth/dashauth/cmd/internal/config"
	"github.com/dashauth/dashauth/cmd/internal/proxy"
	"github.com/dashauth/dashauth/dashboardauth"
	"github.com/dashauth/dashauth/dashboardauth/keys"
	"github.com/dashauth/dashauth/plugins/setup"
)

// Options are what a server needs besides its settings.
type Options struct {
	Log            *slog.Logger
	Stdout, Stderr io.Writer
	// App, if set, is served in place of an upstream.
	App http.Handler
	// Ready, if set, is called with the site's URL once it can be reached.
	Ready func(url string)
}

type server struct {
	Options
	address string // as bound
	gate    *dashboardauth.Gate
	current atomic.Pointer[site]
}

// A site is a plan in service.
type site struct {
	*plan
	handler http.Handler
}

// Run serves until ctx ends, and then lets running requests finish.
func Run(ctx context.Context, settings *config.Settings, opts Options) error {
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
	s := &server{Options: opts, address: listener.Addr().String()}

	if p.gate.Store, err = Data(settings.Storage).OpenStore(ctx); err != nil {
		return err
	}
	defer p.gate.Store.Close()
	if err := s.connect(p); err != nil {
		return err
	}
	if s.gate, err = dashboardauth.New(p.gate); err != nil {
		return inFlags(err)
	}
	defer s.gate.Close()
	s.use(p)
	return s.serve(ctx, listener)
}

// connect adds to a plan what comes from the data directory.
func (s *server) connect(p *plan) (err error) {
	data := Data(p.settings.Storage)
	if p.gate.Keys, err = keys.Open(data.KeyFile()); err != nil {
		return err
	}
	if p.gate.Audit, err = data.OpenAudit(s.Stdout); err != nil {
		return err
	}
	if len(p.settings.Htpasswd) == 0 && p.settings.UsersFile == "" {
		p.gate.Plugins = append(p.gate.Plugins, setup.New(func(route string) {
			fmt.Fprintf(s.Stderr, "\nThere are no users yet, so nobody is let in. Create the first administrator here (the link works once):\n\n    %s\n\n",
				s.url(p)+strings.TrimSuffix(p.gate.RoutePrefix, "/")+route)
		}))
	}
	return nil
}

func (s *server) use(p *plan) {
	app := s.App
	switch {
	case app != nil:
	case p.upstream != nil:
		app = proxy.New(*p.upstream, s.gate, s.Log)
	default:
		app = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.gate.Refuse(w, r, problemNoUpstream) })
	}
	p.warn(s.Log)
	s.current.Store(&site{p, s.gate.Wrap(app)})
}

var problemNoUpstream = &dashboardauth.Problem{
	Status: http.StatusNotFound, Code: "no_upstream", Title: "No application here",
	Detail: "This address only signs people in. To put a dashboard behind it, start dashauth with --upstream.",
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

func (s *server) serve(ctx context.Context, listener net.Listener) error {
	// There is no read or write time-out: they would cut uploads and streams.
	srv := &http.Server{
		Handler:           http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { s.current.Load().handler.ServeHTTP(w, r) }),
		ReadHeaderTimeout: 10 * time.Second,
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    64 << 10,
		ErrorLog:          slog.NewLogLogger(quietHandshakes{s.Log.Handler()}, slog.LevelWarn),
		TLSConfig: &tls.Config{
			MinVersion:     tls.VersionTLS12,
			GetCertificate: func(*tls.ClientHelloInfo) (*tls.Certificate, error) { return s.current.Load().certificate, nil },
		},
	}
	p := s.current.Load().plan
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

	select {
	case err := <-failed:
		return err
	case <-ctx.Done():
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
