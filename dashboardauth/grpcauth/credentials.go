package grpcauth

import (
	"context"
	"encoding/base64"
	"errors"
	"net/http"

	"golang.org/x/oauth2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
)

// WithUserPass sends a username and password with each call. Like the other
// options it works without TLS, for local use. Beyond one machine, pair it with TLS.
func WithUserPass(username, password string) grpc.DialOption {
	value := "Basic " + base64.StdEncoding.EncodeToString([]byte(username+":"+password))
	return grpc.WithPerRPCCredentials(authorization(func() (string, error) { return value, nil }))
}

// WithToken sends a bearer token with each call.
func WithToken(token string) grpc.DialOption {
	return WithTokenSource(oauth2.StaticTokenSource(&oauth2.Token{AccessToken: token}))
}

// WithTokenSource sends a token that is renewed, such as a node's signed one.
func WithTokenSource(source oauth2.TokenSource) grpc.DialOption {
	return grpc.WithPerRPCCredentials(authorization(func() (string, error) {
		token, err := source.Token()
		if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok && refusal.Response.StatusCode < http.StatusTooManyRequests {
			return "", status.Error(codes.Unauthenticated, err.Error())
		}
		if err != nil {
			return "", status.Error(codes.Unavailable, err.Error())
		}
		return "Bearer " + token.AccessToken, nil
	}))
}

type authorization func() (string, error)

func (a authorization) GetRequestMetadata(context.Context, ...string) (map[string]string, error) {
	value, err := a()
	return map[string]string{"authorization": value}, err
}

func (authorization) RequireTransportSecurity() bool { return false }
