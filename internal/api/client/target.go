package client

import (
	"cmp"
	"errors"
	"net"

	"huddle/internal/api"
)

// Target says how to reach a brain: at URL if that is set, otherwise at Socket.
type Target struct {
	Socket, URL string
	// TokenFile and CAFile are optional, and only for URL.
	TokenFile, CAFile string
}

// Of aims t at the brain that has config: at its socket if it has one, otherwise at its TCP address.
func (t Target) Of(config api.Config) (Target, error) {
	if t.Socket = config.Socket; t.Socket != "" {
		return t, nil
	}
	host, port, err := net.SplitHostPort(config.Listen)
	if err != nil || port == "0" {
		return t, errors.New("this brain has neither api.socket nor a fixed api.listen, so no command can reach it")
	}
	if host == "" || net.ParseIP(host).IsUnspecified() {
		host = "localhost"
	}
	scheme := "http://"
	if config.CertFile != "" {
		scheme = "https://"
	}
	t.URL, t.TokenFile = cmp.Or(config.URL, scheme+net.JoinHostPort(host, port)), cmp.Or(t.TokenFile, config.TokenFile)
	return t, nil
}
