//go:build lab

// Package etcdtest runs a real etcd on loopback for a test.
package etcdtest

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"
)

// Server is one etcd, which ends with the test.
type Server struct {
	// URL is where clients reach it.
	URL string

	t       testing.TB
	address string
	args    []string
	logPath string
	process *exec.Cmd
}

// Start starts etcd with further flags. It serves TLS if they include --cert-file.
func Start(t testing.TB, flags ...string) *Server {
	t.Helper()
	dir, peer := t.TempDir(), "http://"+FreeAddress(t)
	s := &Server{t: t, address: FreeAddress(t), logPath: filepath.Join(dir, "log")}
	s.URL = "http://" + s.address
	if strings.Contains(strings.Join(flags, " "), "--cert-file") {
		s.URL = "https://" + s.address
	}
	s.args = append([]string{
		"--name=test", "--data-dir=" + filepath.Join(dir, "data"), "--logger=zap",
		"--listen-client-urls=" + s.URL, "--advertise-client-urls=" + s.URL,
		"--listen-peer-urls=" + peer, "--initial-advertise-peer-urls=" + peer, "--initial-cluster=test=" + peer,
	}, flags...)
	t.Cleanup(s.Kill)
	s.Restart()
	return s
}

// FreeAddress returns a loopback address that nothing listens on.
func FreeAddress(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return listener.Addr().String()
}

// Restart starts a killed etcd again on its data, and waits until it serves.
func (s *Server) Restart() {
	s.t.Helper()
	log, err := os.Create(s.logPath)
	if err != nil {
		s.t.Fatal(err)
	}
	defer log.Close()
	process := exec.Command("etcd", s.args...)
	process.Stdout, process.Stderr = log, log
	process.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGKILL}
	if err := process.Start(); err != nil {
		s.t.Fatalf("%v; install etcd-server", err)
	}
	s.process = process
	var said []byte
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if said, _ = os.ReadFile(s.logPath); strings.Contains(string(said), "serving client traffic") {
			return
		}
	}
	s.t.Fatalf("etcd did not start:\n%s", said)
}

// Kill ends etcd without warning.
func (s *Server) Kill() {
	if s.process != nil {
		_ = s.process.Process.Kill()
		_ = s.process.Wait()
		s.process = nil
	}
}

// Signal freezes or thaws etcd.
func (s *Server) Signal(signal syscall.Signal) {
	s.t.Helper()
	if err := s.process.Process.Signal(signal); err != nil {
		s.t.Fatal(err)
	}
}
