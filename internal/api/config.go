package api

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"net/url"
	"strconv"
	"strings"
)

// DefaultSocket is where a brain listens, and the commands ask, unless told otherwise.
const DefaultSocket = "/run/huddle/brain.sock"

// maxSocketPath is what fits in Linux's sockaddr_un.
const maxSocketPath = 107

// Config is the [api] section of the brain's config.
type Config struct {
	// Socket is a Unix socket on which the brain's user and group need no token. Empty turns it off.
	Socket string `toml:"socket"`
	// Listen is the TCP address of the page, the API and the metrics. Empty turns it off.
	Listen string `toml:"listen"`
	// TokenFile holds the token. Without one, nothing can be changed over TCP.
	TokenFile string `toml:"token_file"`
	// CertFile and KeyFile turn on TLS for Listen.
	CertFile string `toml:"cert_file"`
	KeyFile  string `toml:"key_file"`
	// URL is how others reach this brain. A standby gives it out as its leader's address.
	URL string `toml:"url"`

	// Token stands in for TokenFile in a program that makes up its own.
	Token string `toml:"-"`
}

// DefaultConfig serves the commands on the default socket, and the page on loopback.
func DefaultConfig() Config { return Config{Socket: DefaultSocket, Listen: "127.0.0.1:7980"} }

// Validate names the first key that is wrong.
func (c Config) Validate() (key string, err error) {
	switch {
	case len(c.Socket) > maxSocketPath:
		return "socket", fmt.Errorf("the path has %d bytes, and a Unix socket's may have %d", len(c.Socket), maxSocketPath)
	case strings.HasPrefix(c.Socket, "@"):
		return "socket", errors.New("an abstract socket would let every user in; give a path")
	case c.CertFile != "" && c.KeyFile == "":
		return "cert_file", errors.New("TLS needs key_file too")
	case c.KeyFile != "" && c.CertFile == "":
		return "key_file", errors.New("TLS needs cert_file too")
	}
	if c.URL != "" {
		if _, err := ParseURL(c.URL); err != nil {
			return "url", err
		}
	}
	if c.Listen == "" {
		return "", nil
	}
	host, port, err := net.SplitHostPort(c.Listen)
	if err == nil {
		_, err = strconv.ParseUint(port, 10, 16)
	}
	if err != nil {
		return "listen", fmt.Errorf("%q is not an address with a port, such as 127.0.0.1:7980", c.Listen)
	}
	if !IsLoopback(host) && c.TokenFile == "" && c.Token == "" {
		return "listen", fmt.Errorf("%s can be reached from other machines, so it needs token_file", c.Listen)
	}
	return "", nil
}

// IsLoopback reports whether host, without a port, can only mean this machine.
func IsLoopback(host string) bool {
	addr, err := netip.ParseAddr(host)
	return strings.EqualFold(host, "localhost") || err == nil && addr.IsLoopback()
}

// ParseURL reads the address of a brain.
func ParseURL(text string) (*url.URL, error) {
	parsed, err := url.Parse(text)
	if err != nil || parsed.Scheme != "http" && parsed.Scheme != "https" || parsed.Hostname() == "" {
		return nil, fmt.Errorf("%q is not a URL such as https://brain1.example.com:7980", text)
	}
	if parsed.User != nil || parsed.RawQuery != "" || parsed.Fragment != "" {
		return nil, errors.New("a brain's URL has no user, query or fragment; a token goes in a file")
	}
	return parsed, nil
}
