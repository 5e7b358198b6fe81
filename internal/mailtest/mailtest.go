// Package mailtest is an SMTP server on loopback. Only tests import it.
package mailtest

import (
	"crypto/tls"
	"io"
	"mime/quotedprintable"
	"net"
	"net/mail"
	"sync/atomic"
	"testing"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"

	"github.com/dashauth/dashauth/internal/gatetest"
	"github.com/dashauth/dashauth/internal/must"
)

// The credentials that the server demands over TLS.
const (
	Username = "mailer"
	Password = "smtp-secret"
)

// A Message is a mail that has arrived.
type Message struct {
	To     string
	Header mail.Header
	Text   string
}

// A Server takes mail.
type Server struct {
	Port     int
	Cert     gatetest.Certificate
	Inbox    chan Message
	Deferred atomic.Int32 // so many recipients get a 451 first

	t      testing.TB
	secure bool
}

// Start runs a server whose security is "starttls", "tls" or "none".
func Start(t testing.TB, security string) *Server {
	s := &Server{t: t, Cert: gatetest.NewCertificate(t), Inbox: make(chan Message, 100), secure: security != "none"}
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &session{server: s}, nil }))
	listener := must.Get(new(net.ListenConfig).Listen(t.Context(), "tcp", "127.0.0.1:0"))(t)
	s.Port = listener.Addr().(*net.TCPAddr).Port
	switch security {
	case "starttls":
		server.TLSConfig = s.Cert.Server
	case "tls":
		listener = tls.NewListener(listener, s.Cert.Server)
	}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return s
}

// Next waits for a mail.
func (s *Server) Next() Message {
	s.t.Helper()
	select {
	case m := <-s.Inbox:
		return m
	case <-time.After(30 * time.Second):
		s.t.Fatal("no mail came")
		return Message{}
	}
}

type session struct {
	server   *Server
	loggedIn bool
	to       string
}

func (*session) AuthMechanisms() []string { return []string{sasl.Plain} }
func (*session) Reset()                   {}
func (*session) Logout() error            { return nil }

func (s *session) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, username, password string) error {
		if s.loggedIn = username == Username && password == Password; !s.loggedIn {
			return smtp.ErrAuthFailed
		}
		return nil
	}), nil
}

func (s *session) Mail(string, *smtp.MailOptions) error {
	if s.server.secure && !s.loggedIn {
		return smtp.ErrAuthRequired
	}
	return nil
}

func (s *session) Rcpt(to string, _ *smtp.RcptOptions) error {
	if s.to = to; s.server.Deferred.Add(-1) >= 0 {
		return &smtp.SMTPError{Code: 451, Message: "try later"}
	}
	return nil
}

func (s *session) Data(r io.Reader) error {
	message, err := mail.ReadMessage(r)
	if err != nil {
		return err
	}
	text, err := io.ReadAll(quotedprintable.NewReader(message.Body))
	s.server.Inbox <- Message{s.to, message.Header, string(text)}
	return err
}
