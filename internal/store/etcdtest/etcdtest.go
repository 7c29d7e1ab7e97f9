//go:build lab

// Package etcdtest runs a real etcd on loopback for a test.
package etcdtest

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"
)

// Server is one member of an etcd, which ends with the test.
type Server struct {
	// URL is where clients reach it.
	URL string

	t       testing.TB
	args    []string
	logPath string
	process *exec.Cmd
}

// Start starts etcd with further flags. It serves TLS if they include --cert-file.
func Start(t testing.TB, flags ...string) *Server {
	t.Helper()
	return StartCluster(t, 1, flags...)[0]
}

// StartCluster starts the members of one etcd, and waits until each serves.
func StartCluster(t testing.TB, size int, flags ...string) []*Server {
	t.Helper()
	scheme := "http://"
	if strings.Contains(strings.Join(flags, " "), "--cert-file") {
		scheme = "https://"
	}
	members, peers := make([]*Server, size), make([]string, size)
	for i := range members {
		dir, name, url, peer := t.TempDir(), fmt.Sprint("member", i), scheme+FreeAddress(t), "http://"+FreeAddress(t)
		peers[i] = name + "=" + peer
		members[i] = &Server{URL: url, t: t, logPath: filepath.Join(dir, "log"), args: append([]string{
			"--name=" + name, "--data-dir=" + filepath.Join(dir, "data"), "--logger=zap",
			"--listen-client-urls=" + url, "--advertise-client-urls=" + url,
			"--listen-peer-urls=" + peer, "--initial-advertise-peer-urls=" + peer,
		}, flags...)}
	}
	for _, s := range members {
		s.args = append(s.args, "--initial-cluster="+strings.Join(peers, ","))
		t.Cleanup(s.Kill)
		s.launch()
	}
	for _, s := range members {
		s.awaitServing()
	}
	return members
}

// handedOut keeps an address from being given twice before its first taker listens.
var handedOut sync.Map

// FreeAddress returns a loopback address that nothing listens on.
func FreeAddress(t testing.TB) string {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	if _, taken := handedOut.LoadOrStore(listener.Addr().String(), true); taken {
		return FreeAddress(t)
	}
	return listener.Addr().String()
}

// Restart starts a killed etcd again on its data, and waits until it serves.
func (s *Server) Restart() {
	s.t.Helper()
	s.launch()
	s.awaitServing()
}

func (s *Server) launch() {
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
}

func (s *Server) awaitServing() {
	s.t.Helper()
	var said []byte
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if said, _ = os.ReadFile(s.logPath); strings.Contains(string(said), "serving client traffic") {
			return
		}
	}
	s.t.Fatalf("etcd did not start:\n%s", said)
}

// LeaderFirst waits until one of the members leads etcd, and puts that one first. All must run, without TLS.
func LeaderFirst(t testing.TB, members []*Server) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); time.Now().Before(deadline); time.Sleep(50 * time.Millisecond) {
		if i := slices.IndexFunc(members, (*Server).leads); i >= 0 {
			members[0], members[i] = members[i], members[0]
			return
		}
	}
	t.Fatal("etcd elected no leader")
}

func (s *Server) leads() bool {
	response, err := (&http.Client{Timeout: 5 * time.Second}).Get(s.URL + "/metrics")
	if err != nil {
		return false
	}
	defer response.Body.Close()
	metrics, _ := io.ReadAll(response.Body)
	return strings.Contains(string(metrics), "\netcd_server_is_leader 1\n")
}

// URLs are where clients reach the members.
func URLs(members []*Server) (urls []string) {
	for _, s := range members {
		urls = append(urls, s.URL)
	}
	return urls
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
