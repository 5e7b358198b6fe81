package client

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"golang.org/x/oauth2"
	"golang.org/x/oauth2/clientcredentials"
)

const (
	tokenPath = "/api/auth/token"
	// callTimeout bounds each request that this package makes itself.
	callTimeout = 10 * time.Second
	// assumedLifetime is for an answer without expires_in.
	assumedLifetime = time.Minute
)

// A jwtCache stands in for oauth2.ReuseTokenSource, whose fixed margin makes every
// request fetch when lifetimes are short, and which cannot forget a token.
type jwtCache struct {
	fetch func(context.Context) (token string, lifetime time.Duration, err error)

	mu               sync.Mutex
	token            func() string // nil if there is none; a function, so that it never prints
	renewAt, staleAt time.Time
	pending          *renewal
}

// A renewal is one token request, shared by all who wait for it.
type renewal struct {
	done  chan struct{}
	token func() string
	err   error
}

// wallClock has no monotonic reading, which stands still while a machine sleeps.
func wallClock() time.Time { return time.Now().Round(0) }

func (j *jwtCache) get(ctx context.Context) (string, error) {
	j.mu.Lock()
	now, token := wallClock(), j.token
	usable := token != nil && now.Before(j.staleAt)
	if j.pending == nil && (!usable || !now.Before(j.renewAt)) {
		j.pending = &renewal{done: make(chan struct{})}
		go j.renew(context.WithoutCancel(ctx), j.pending)
	}
	pending := j.pending
	j.mu.Unlock()
	if usable {
		return token(), nil
	}
	select {
	case <-ctx.Done():
		return "", ctx.Err()
	case <-pending.done:
		return pending.token(), pending.err
	}
}

func (j *jwtCache) renew(ctx context.Context, r *renewal) {
	defer close(r.done)
	ctx, cancel := context.WithTimeout(ctx, callTimeout)
	defer cancel()
	token, lifetime, err := j.fetch(ctx)
	r.token, r.err = func() string { return token }, err

	j.mu.Lock()
	defer j.mu.Unlock()
	now := wallClock()
	if j.pending = nil; err != nil {
		j.renewAt = now.Add(max(j.staleAt.Sub(now)/4, time.Second))
		return
	}
	j.token, j.renewAt, j.staleAt = r.token, now.Add(lifetime/4*3), now.Add(lifetime-min(lifetime/10, 5*time.Second))
}

// drop forgets a refused token, unless it has been replaced meanwhile.
func (j *jwtCache) drop(refused string) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.token != nil && j.token() == refused {
		j.token = nil
	}
}

func (c *Client) fetchJWT(ctx context.Context) (string, time.Duration, error) {
	grant := clientcredentials.Config{
		ClientID: c.credential.name, ClientSecret: c.credential.secret(), Scopes: c.credential.scopes,
		TokenURL: c.url + tokenPath, AuthStyle: oauth2.AuthStyleInHeader,
	}
	token, err := grant.Token(context.WithValue(ctx, oauth2.HTTPClient, &http.Client{
		Transport:     c.base,
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}))
	// A RetrieveError holds the request and prints the answer, so it is not wrapped.
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		return "", 0, answerError(grant.TokenURL, refusal.Response.StatusCode, refusal.Body, c.secrets())
	}
	if _, unreachable := errors.AsType[*url.Error](err); unreachable {
		return "", 0, fmt.Errorf("asking for a JWT: %w", err)
	}
	if err != nil || !isToken(token.AccessToken) || !strings.EqualFold(token.Type(), "Bearer") {
		return "", 0, &AnswerError{URL: grant.TokenURL, Status: http.StatusOK, Detail: "The answer holds no bearer token; check the gate's URL."}
	}
	if token.Expiry.IsZero() {
		return token.AccessToken, assumedLifetime, nil
	}
	return token.AccessToken, time.Until(token.Expiry), nil
}
