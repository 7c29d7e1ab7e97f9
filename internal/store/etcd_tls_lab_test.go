//go:build lab

package store

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"net"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"huddle/internal/store/etcdtest"
)

// selfSigned makes a certificate for 127.0.0.1 that is its own authority.
func selfSigned(t *testing.T, name string) (certFile, keyFile string) {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	check(t, err)
	template := &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{net.IPv4(127, 0, 0, 1)},
		IsCA: true, BasicConstraintsValid: true,
	}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, key.Public(), key)
	check(t, err)
	private, err := x509.MarshalPKCS8PrivateKey(key)
	check(t, err)
	return fileWith(t, string(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert}))),
		fileWith(t, string(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: private})))
}

func TestLabEtcdOverTLSWithAUserConfinedToThePrefix(t *testing.T) {
	serverCert, serverKey := selfSigned(t, "etcd")
	clientCert, clientKey := selfSigned(t, "nobody")
	server := etcdtest.Start(t, "--cert-file", serverCert, "--key-file", serverKey,
		"--client-cert-auth", "--trusted-ca-file", clientCert, "--bcrypt-cost=4")
	config := configFor(server)
	config.CAFile, config.CertFile, config.KeyFile, config.Quota = serverCert, clientCert, clientKey, 8<<20

	admin, ctx := clientOf(openEtcd(t, config)), t.Context()
	must := func(_ any, err error) { t.Helper(); check(t, err) }
	must(admin.UserAdd(ctx, "root", "unused"))
	must(admin.UserGrantRole(ctx, "root", "root"))
	must(admin.UserAdd(ctx, "huddle", "secret"))
	must(admin.RoleAdd(ctx, "huddle"))
	must(admin.RoleGrantPermission(ctx, "huddle", config.root(), clientv3.GetPrefixRangeEnd(config.root()), clientv3.PermissionType(clientv3.PermReadWrite)))
	must(admin.UserGrantRole(ctx, "huddle", "huddle"))
	must(admin.AuthEnable(ctx))
	config.Username, config.PasswordFile = "huddle", fileWith(t, "secret\n")

	s := openEtcd(t, config)
	l := lead(t, s)
	for range 3 {
		fill(t, l, manyRecords(3), noise(1, 1<<20))
	}
	// A restart makes etcd forget its tokens.
	server.Kill()
	server.Restart()
	wantContents(t, l, manyRecords(3), noise(1, 1<<20))
	l.Resign()
	l = leadEventually(t, s)
	wantContents(t, l, manyRecords(3), noise(1, 1<<20))
	l.Resign()

	for want, spoil := range map[string]func(*EtcdConfig){
		"etcd.password_file":  func(c *EtcdConfig) { c.PasswordFile = fileWith(t, "wrong") },
		"needs readwrite":     func(c *EtcdConfig) { c.Prefix = "/another" },
		"unknown authority":   func(c *EtcdConfig) { c.CAFile = clientCert },
		"cannot be reached: ": func(c *EtcdConfig) { c.CertFile, c.KeyFile = "", "" },
	} {
		t.Run(want, func(t *testing.T) {
			t.Parallel()
			spoilt := config
			spoil(&spoilt)
			_, err := openEtcd(t, spoilt).Lead(t.Context(), Candidate{Name: "misconfigured"})
			wantError(t, err, want)
			t.Log(err)
		})
	}
}
