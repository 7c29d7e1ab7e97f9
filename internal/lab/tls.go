//go:build lab

package lab

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/asn1"
	"encoding/pem"
	"math/big"
	"net"
	"time"
)

// authority signs the hosts' certificates. It lives as long as the lab.
type authority struct {
	certificate *x509.Certificate
	key         *ecdsa.PrivateKey
}

func newAuthority() (*authority, error) {
	return certify(nil, &x509.Certificate{
		Subject: pkix.Name{CommonName: "Huddle lab"}, IsCA: true, KeyUsage: x509.KeyUsageCertSign,
	})
}

// certify makes a key and its certificate, which signs itself if there is no signer.
func certify(signer *authority, template *x509.Certificate) (*authority, error) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, err
	}
	template.BasicConstraintsValid = true
	template.NotBefore, template.NotAfter = time.Now().Add(-time.Hour), time.Now().Add(24*time.Hour)
	if signer == nil {
		signer = &authority{template, key}
	}
	der, err := x509.CreateCertificate(rand.Reader, template, signer.certificate, key.Public(), signer.key)
	if err != nil {
		return nil, err
	}
	certificate, err := x509.ParseCertificate(der)
	return &authority{certificate, key}, err
}

// issue gives a host one certificate for both ends of both kinds of connection.
func (a *authority) issue(dir, address string) error {
	host, err := certify(a, &x509.Certificate{
		Subject:     pkix.Name{CommonName: address},
		IPAddresses: []net.IP{net.ParseIP(address)},
		KeyUsage:    x509.KeyUsageDigitalSignature | x509.KeyUsageKeyEncipherment,
		ExtKeyUsage: []x509.ExtKeyUsage{x509.ExtKeyUsageServerAuth, x509.ExtKeyUsageClientAuth},
	})
	if err != nil {
		return err
	}
	der, err := x509.MarshalPKCS8PrivateKey(host.key)
	if err != nil {
		return err
	}
	// Without Diffie-Hellman parameters, QEMU spends seconds making some before each migration.
	// TLS 1.3 never uses them, so any prime will do.
	prime, err := rand.Prime(rand.Reader, 1024)
	if err != nil {
		return err
	}
	dh, err := asn1.Marshal(struct{ Prime, Base *big.Int }{prime, big.NewInt(2)})
	if err != nil {
		return err
	}
	encode := func(kind string, der []byte) string {
		return string(pem.EncodeToMemory(&pem.Block{Type: kind, Bytes: der}))
	}
	ca, cert, key := encode("CERTIFICATE", a.certificate.Raw), encode("CERTIFICATE", host.certificate.Raw), encode("PRIVATE KEY", der)
	return writeFiles(dir, map[string]string{
		"cacert.pem": ca, "clientcert.pem": cert, "clientkey.pem": key,
		"ca-cert.pem": ca, "client-cert.pem": cert, "client-key.pem": key, "server-cert.pem": cert, "server-key.pem": key,
		"dh-params.pem": encode("DH PARAMETERS", dh),
	})
}
