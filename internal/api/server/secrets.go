package server

import (
	"cmp"
	"crypto/sha256"
	"crypto/subtle"
	"crypto/tls"

	"huddle/internal/api"
	"huddle/internal/input"
	"huddle/internal/keys"
)

// secrets is what a reload can change.
type secrets struct {
	hasToken bool
	// Comparing digests hides the token's length as well as its content.
	tokenDigest [sha256.Size]byte
	certificate tls.Certificate
	// publicHost is the host of api.url.
	publicHost string
}

func loadSecrets(config api.Config) (*secrets, error) {
	var err error
	token := config.Token
	if config.TokenFile != "" {
		if token, err = api.ReadToken(config.TokenFile); err != nil {
			return nil, err
		}
	}
	loaded := &secrets{hasToken: token != "", tokenDigest: sha256.Sum256([]byte(token))}
	if config.CertFile != "" {
		if loaded.certificate, err = loadCertificate(config); err != nil {
			return nil, input.Errorf("API certificate %s with key %s: %w", config.CertFile, config.KeyFile, err)
		}
	}
	if public, err := api.ParseURL(config.URL); err == nil {
		loaded.publicHost = public.Hostname()
	}
	return loaded, nil
}

func loadCertificate(config api.Config) (tls.Certificate, error) {
	certPath, certErr := keys.Source(config.CertFile).Path()
	keyPath, keyErr := keys.Source(config.KeyFile).Path()
	if err := cmp.Or(certErr, keyErr); err != nil {
		return tls.Certificate{}, err
	}
	return tls.LoadX509KeyPair(certPath, keyPath)
}

func (s *secrets) accepts(token string) bool {
	digest := sha256.Sum256([]byte(token))
	return subtle.ConstantTimeCompare(digest[:], s.tokenDigest[:]) == 1 && s.hasToken
}
