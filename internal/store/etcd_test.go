package store

import (
	"context"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"
)

func openEtcd(t testing.TB, config EtcdConfig) Store {
	t.Helper()
	s, err := OpenEtcd(config, slog.New(slog.NewTextHandler(t.Output(), nil)))
	check(t, err)
	t.Cleanup(func() { s.Close() })
	return s
}

func fileWith(t *testing.T, content string) string {
	path := filepath.Join(t.TempDir(), "file")
	check(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func etcdAt(endpoints ...string) EtcdConfig {
	config := DefaultEtcdConfig()
	config.Endpoints = endpoints
	return config
}

func TestAWrongEtcdSectionNamesItsKey(t *testing.T) {
	junk := fileWith(t, "\n")
	for i, wrong := range []struct {
		key   string
		spoil func(*EtcdConfig)
	}{
		{"", func(*EtcdConfig) {}},
		{"endpoints", func(c *EtcdConfig) { c.Endpoints = nil }},
		{"endpoints", func(c *EtcdConfig) { c.Endpoints = []string{"127.0.0.1:1"} }},
		{"endpoints", func(c *EtcdConfig) { c.Endpoints = []string{"https://me:secret@127.0.0.1:1"} }},
		{"endpoints", func(c *EtcdConfig) { c.Endpoints = append(c.Endpoints, "http://127.0.0.1:2") }},
		{"endpoints", func(c *EtcdConfig) { c.Endpoints, c.CAFile = []string{"http://127.0.0.1:1"}, junk }},
		{"prefix", func(c *EtcdConfig) { c.Prefix = "/" }},
		{"quota", func(c *EtcdConfig) { c.Quota = 2 }},
		{"ca_file", func(c *EtcdConfig) { c.CAFile = junk }},
		{"cert_file", func(c *EtcdConfig) { c.CertFile, c.KeyFile = junk, junk }},
		{"key_file", func(c *EtcdConfig) { c.KeyFile = junk }},
		{"username", func(c *EtcdConfig) { c.Username = "huddle" }},
		{"password_file", func(c *EtcdConfig) { c.Username, c.PasswordFile = "huddle", junk }},
	} {
		config := etcdAt("https://127.0.0.1:1")
		wrong.spoil(&config)
		if key, err := config.Validate(); key != wrong.key || (err == nil) != (key == "") {
			t.Errorf("case %d: got %q: %v, want %q", i, key, err, wrong.key)
		}
	}
}

func TestBrainsOfOneEtcdAndPrefixAreOneGroup(t *testing.T) {
	const a, b = "http://127.0.0.1:1", "http://127.0.0.1:2"
	group := func(prefix, name string, endpoints ...string) string {
		config := etcdAt(endpoints...)
		config.Prefix, config.Group = prefix, name
		return openEtcd(t, config).Group()
	}
	if group("/x", "", a, b) != group("/x/", "", b, a) || group("/x", "named", a) != group("/x", "named", b) {
		t.Error("brains that share a store are in different groups")
	}
	if group("/x", "", a) == group("/y", "", a) || group("/x", "", a) == group("/x", "", b) {
		t.Error("brains with different stores are in one group")
	}
}

func TestAProcessThatWakesPastItsDeadlineKnowsAtOnce(t *testing.T) {
	renew := func(context.Context) error { return nil }
	if isClosed(startHeartbeat(t.Context(), time.Hour, sinceBoot()-50*time.Minute, renew).ended()) {
		t.Error("a lease was given up early")
	}
	if !isClosed(startHeartbeat(t.Context(), time.Hour, sinceBoot()-55*time.Minute, renew).ended()) {
		t.Error("a lease was held into its last tenth")
	}
}
