package server

import (
	"context"
	"crypto/ed25519"
	"crypto/rand"
	"crypto/x509"
	"encoding/pem"
	"errors"
	"io"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"huddle/internal/api"
	"huddle/internal/api/apitest"
	"huddle/internal/api/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func failsWith(t *testing.T, err error, words string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), words) {
		t.Errorf("got error %v, want one with %q", err, words)
	}
}

func start(t *testing.T, config api.Config) *Server {
	s, err := Listen(config, quiet)
	must(t, err)
	served := make(chan error)
	go func() { served <- s.Serve(t.Context(), apitest.New(apitest.Empty(api.Automatic))) }()
	t.Cleanup(func() { must(t, <-served) })
	return s
}

func pause(target client.Target) error {
	brain, err := client.New(target)
	if err == nil {
		_, err = brain.Pause(context.Background())
	}
	return err
}

func TestSocketReplacesOnlyAStaleOne(t *testing.T) {
	t.Chdir(t.TempDir())
	stale, err := net.ListenUnix("unix", &net.UnixAddr{Name: "sock"})
	must(t, err)
	stale.SetUnlinkOnClose(false)
	stale.Close()

	start(t, api.Config{Socket: "sock"})
	if info, err := os.Stat("sock"); err != nil || info.Mode().Perm() != 0o660 {
		t.Errorf("got %v, %v; want mode 0660", info, err)
	}
	_, err = Listen(api.Config{Socket: "sock"}, quiet)
	failsWith(t, err, "another brain is listening")
	must(t, pause(client.Target{Socket: "sock"}))

	must(t, os.WriteFile("notes", []byte("keep"), 0o600))
	_, err = Listen(api.Config{Socket: "notes"}, quiet)
	failsWith(t, err, "not a socket")
}

func TestATakenPortLeavesNoSocketBehind(t *testing.T) {
	t.Chdir(t.TempDir())
	taken := strings.TrimPrefix(start(t, api.Config{Listen: "127.0.0.1:0"}).URL(), "http://")
	_, err := Listen(api.Config{Socket: "sock", Listen: taken}, quiet)
	failsWith(t, err, "set api.listen to another address")
	if _, err := os.Stat("sock"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("the socket is still there: %v", err)
	}
}

// writeIdentity writes a token, and a certificate for loopback that is its own CA.
func writeIdentity(t *testing.T) api.Config {
	public, private, err := ed25519.GenerateKey(nil)
	must(t, err)
	template := &x509.Certificate{NotAfter: time.Now().Add(time.Hour), IPAddresses: []net.IP{{127, 0, 0, 1}}}
	certificate, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	must(t, err)
	key, err := x509.MarshalPKCS8PrivateKey(private)
	must(t, err)
	write := func(content []byte) string {
		path := filepath.Join(t.TempDir(), "secret")
		must(t, os.WriteFile(path, content, 0o600))
		return path
	}
	return api.Config{
		Listen: "127.0.0.1:0", TokenFile: write([]byte(rand.Text())),
		CertFile: write(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certificate})),
		KeyFile:  write(pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})),
	}
}

func TestReloadSwapsTokenAndCertificateOrNeither(t *testing.T) {
	old, next := writeIdentity(t), writeIdentity(t)
	s := start(t, old)
	with := func(token, ca api.Config) error {
		return pause(client.Target{URL: s.URL(), TokenFile: token.TokenFile, CAFile: ca.CertFile})
	}
	mismatched, moved := next, next
	mismatched.KeyFile, moved.Listen = old.KeyFile, "127.0.0.1:1"
	failsWith(t, s.Reload(mismatched), "API certificate")
	failsWith(t, s.Reload(moved), "needs a restart")
	must(t, with(old, old))

	must(t, s.Reload(next))
	must(t, with(next, next))
	failsWith(t, with(old, next), "token is wrong")
	failsWith(t, with(next, old), "--ca-file")
	failsWith(t, pause(client.Target{URL: strings.Replace(s.URL(), "https", "http", 1)}), "https://")
}

// oneConnection is a listener in memory, so that a test's clock can run ahead.
type oneConnection chan net.Conn

func (l oneConnection) Accept() (net.Conn, error) {
	if conn, open := <-l; open {
		return conn, nil
	}
	return nil, net.ErrClosed
}
func (l oneConnection) Close() error { close(l); return nil }
func (oneConnection) Addr() net.Addr { return &net.UnixAddr{} }

func TestASlowOrEndlessRequestIsCutOff(t *testing.T) {
	for name, sent := range map[string]string{
		"headers never end": "GET /healthz HTTP/1.1\r\n",
		"body never comes":  "POST /api/v1/pause HTTP/1.1\r\nHost: localhost\r\nContent-Length: 2\r\n\r\n",
		"headers too large": "GET /healthz HTTP/1.1\r\nHost: localhost\r\nX: " + strings.Repeat("x", 2*maxHeaderBytes) + "\r\n\r\n",
	} {
		synctest.Test(t, func(t *testing.T) {
			near, far := net.Pipe()
			listener := make(oneConnection, 1)
			listener <- far
			s, began := &Server{log: quiet, socket: listener}, time.Now()
			go func() { _ = s.Serve(t.Context(), apitest.New(apitest.Empty(api.DryRun))) }()
			go func() { _, _ = io.WriteString(near, sent) }()
			answer, _ := io.ReadAll(near)
			if strings.Contains(string(answer), "200 OK") || time.Since(began) > readTimeout+time.Second {
				t.Errorf("%s: after %v, got %q", name, time.Since(began), answer)
			}
		})
	}
}
