package store

import (
	"crypto/sha256"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"os"
	"slices"
	"strings"

	"huddle/internal/units"
)

// EtcdConfig is the [etcd] section of a brain's config.
type EtcdConfig struct {
	// Endpoints are the client URLs of etcd's members, all https or all http.
	Endpoints []string `toml:"endpoints"`
	// Prefix starts every key. Each Huddle cluster that shares an etcd needs its own.
	Prefix string `toml:"prefix"`
	// Group names the brains that elect one leader. By default it follows from the endpoints and the
	// prefix, so it is needed only if the brains list different endpoints of the same etcd.
	Group string `toml:"group"`

	// CAFile holds the authorities that sign etcd's certificates. By default the system's are trusted.
	CAFile string `toml:"ca_file"`
	// CertFile and KeyFile are this brain's own certificate. They are read again at each connection.
	CertFile string `toml:"cert_file"`
	KeyFile  string `toml:"key_file"`
	// Username and the password in PasswordFile are for etcd's own authentication.
	Username     string `toml:"username"`
	PasswordFile string `toml:"password_file"`

	// Quota is etcd's --quota-backend-bytes. No checkpoint is written that would take etcd past three
	// quarters of it.
	Quota units.Size `toml:"quota"`
	// Compact lets Huddle discard etcd's history, which is also that of etcd's other users, once a
	// quarter of the quota is in use. Without it, etcd must compact by itself.
	Compact bool `toml:"compact"`
}

// DefaultEtcdConfig lacks only the endpoints.
func DefaultEtcdConfig() EtcdConfig {
	return EtcdConfig{Prefix: "/huddle/", Quota: 2 << 30, Compact: true}
}

// Validate names the first key that is wrong. It reads the files that the section names.
func (c EtcdConfig) Validate() (key string, err error) {
	if err := c.checkEndpoints(); err != nil {
		return "endpoints", err
	}
	switch {
	case strings.Trim(c.Prefix, "/") == "":
		return "prefix", errors.New(`must name a place of Huddle's own, such as "/huddle/"`)
	case len(c.Group) > 32:
		return "group", errors.New("is longer than 32 bytes")
	case c.Quota < 8<<20:
		return "quota", errors.New("must be at least 8MiB")
	case c.Username == "" && c.PasswordFile != "":
		return "password_file", errors.New("needs a username")
	case c.Username != "" && c.PasswordFile == "":
		return "username", errors.New("needs a password_file")
	case c.CertFile == "" && c.KeyFile != "":
		return "key_file", errors.New("needs a cert_file")
	case c.CertFile != "" && c.KeyFile == "":
		return "cert_file", errors.New("needs a key_file")
	case !c.usesTLS() && c.CAFile+c.CertFile != "":
		return "endpoints", errors.New("must start with https://, since certificates are given")
	}
	if _, err := c.authorities(); err != nil {
		return "ca_file", err
	}
	if _, err := c.certificate(nil); err != nil {
		return "cert_file", err
	}
	if _, err := c.password(); err != nil {
		return "password_file", err
	}
	return "", nil
}

func (c EtcdConfig) checkEndpoints() error {
	if len(c.Endpoints) == 0 {
		return errors.New(`needs at least one, such as "https://etcd1:2379"`)
	}
	for _, endpoint := range c.Endpoints {
		u, err := url.Parse(endpoint)
		if strings.Contains(endpoint, "@") {
			return errors.New("must not hold a user or password; set username and password_file")
		}
		if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Hostname() == "" || u.Port() == "" || u.Path != "" {
			return fmt.Errorf(`%q is not of the form "https://HOST:PORT"`, endpoint)
		}
		if (u.Scheme == "https") != c.usesTLS() {
			return errors.New("must be all https or all http")
		}
	}
	return nil
}

func (c EtcdConfig) usesTLS() bool { return strings.HasPrefix(c.Endpoints[0], "https://") }

// root ends in a slash, so that "/huddle" does not take in "/huddle-test".
func (c EtcdConfig) root() string { return strings.TrimSuffix(c.Prefix, "/") + "/" }

func (c EtcdConfig) group() string {
	if c.Group != "" {
		return "etcd-" + c.Group
	}
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q", c.root(), slices.Sorted(slices.Values(c.Endpoints))))
	return fmt.Sprintf("etcd-%x", sum[:8])
}

func (c EtcdConfig) authorities() (*x509.CertPool, error) {
	if c.CAFile == "" {
		return nil, nil
	}
	pem, err := os.ReadFile(c.CAFile)
	if err != nil {
		return nil, err
	}
	pool := x509.NewCertPool()
	if !pool.AppendCertsFromPEM(pem) {
		return nil, fmt.Errorf("%s holds no PEM certificate", c.CAFile)
	}
	return pool, nil
}

func (c EtcdConfig) certificate(*tls.CertificateRequestInfo) (*tls.Certificate, error) {
	if c.CertFile == "" {
		return &tls.Certificate{}, nil
	}
	certificate, err := tls.LoadX509KeyPair(c.CertFile, c.KeyFile)
	return &certificate, err
}

func (c EtcdConfig) password() (string, error) {
	if c.PasswordFile == "" {
		return "", nil
	}
	content, err := os.ReadFile(c.PasswordFile)
	password := strings.TrimRight(string(content), "\r\n")
	if err == nil && password == "" {
		err = fmt.Errorf("%s is empty", c.PasswordFile)
	}
	return password, err
}
