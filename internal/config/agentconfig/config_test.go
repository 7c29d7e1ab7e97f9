package agentconfig

import (
	"context"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"huddle/internal/input"
	"huddle/internal/keys"
)

// loadAgentText loads a config that has gossip.key and brain.pub beside it.
func loadAgentText(t *testing.T, text string) (*Config, error) {
	dir := t.TempDir()
	_, public := keys.NewSigning()
	path := filepath.Join(dir, "agent.toml")
	for _, err := range []error{
		keys.WriteGossip(dir+"/gossip.key", keys.NewGossip()), keys.WritePublic(dir+"/brain.pub", public), os.WriteFile(path, []byte(text), 0o600),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return Load(path)
}

func TestTheExampleAgentConfigLoadsAsItIsAndWithItsCommentedKeys(t *testing.T) {
	example, err := os.ReadFile("../../../configs/agent.toml")
	if err != nil {
		t.Fatal(err)
	}
	plain, err := loadAgentText(t, string(example))
	if err != nil || plain.Libvirt.Transport != "tls" || len(plain.BrainKeys) != 1 {
		t.Fatalf("%+v, %v", plain, err)
	}
	all := regexp.MustCompile(`(?m)^# (\w+ = |\[\[)`).ReplaceAllString(string(example), "$1")
	all = strings.Replace(all, `driver = "libvirt"`, `driver = "fake"`, 1)
	for _, variant := range []string{
		strings.ReplaceAll(all, "\nssh_", "\n# ssh_"),
		strings.NewReplacer("\npki_", "\n# pki_", `transport = "tls"`, `transport = "ssh"`).Replace(all),
	} {
		full, err := loadAgentText(t, variant)
		if err != nil {
			t.Fatal(err)
		}
		if full.ReportInterval != plain.ReportInterval || full.StateDir != plain.StateDir || full.Host.Overcommit != plain.Host.Overcommit ||
			full.AcceptOrders != plain.AcceptOrders || full.Capture != plain.Capture || full.LogLevel != plain.LogLevel || len(full.VMs) != 1 {
			t.Errorf("a default in the example is not the code's: %+v", full)
		}
	}
}

func TestABadAgentConfigIsRefusedWithItsLineAndKey(t *testing.T) {
	for text, want := range map[string]string{
		"nick = 'x'":                          "line 1: nick",
		"name = 'a b'":                        "line 1: name",
		"driver = 'xen'":                      "line 1: driver",
		"accept_orders = 'no'":                "line 1: accept_orders",
		"report_interval = 0":                 "line 1: report_interval",
		"log_level = 'loud'":                  "line 1: log_level",
		"brain_key_file = 'gossip.key'":       "line 1: brain_key_file",
		"[host]\ncores = 0":                   "line 2: host.cores",
		"[host]\nspare_cores = -1":            "line 2: host.spare_cores",
		"[host]\novercommit = nan":            "line 2: host.overcommit",
		"[host]\nmemory_reserve = 'lots'":     "line 2: host.memory_reserve",
		"[capture]\nengine = 'pcap'":          "line 2: capture.engine",
		"[migration]\naddress = 'a/b?c'":      "line 2: migration.address",
		"[libvirt]\ntransport = 'ext'":        "line 2: libvirt.transport",
		"[fake]\nsocket = 'x'":                "line 2: fake.socket",
		"[metrics]\nlisten = '9747'":          "line 2: metrics.listen",
		"[[vm]]\nname = 'a'\nips = ['a.b']":   "line 3: vm.ips",
		"[[vm]]\nname = 'a'\nips = ['::']":    "line 3: vm.ips",
		"[gossip]\nbind = 'kvm1:7946'":        "line 2: gossip.bind",
		"[gossip]\nbind = '0.0.0.0'":          `line 2: gossip.bind: "0.0.0.0" is not loopback, so gossip needs a key`,
		"[gossip]\nadvertise = '192.0.2.1'":   "line 2: gossip.advertise",
		"[gossip]\nseeds = ['kvm2.example']":  "line 2: gossip.seeds",
		"[gossip]\nseeds = ['127.0.0.1:1e9']": "line 2: gossip.seeds",
		"[gossip]\ntiming = 'wan'":            "line 2: gossip.timing",
		"[gossip]\nkey_file = 'none'":         "line 2: gossip.key_file",
	} {
		if _, err := loadAgentText(t, text); !input.IsWrong(err) || !strings.Contains(err.Error(), "agent.toml: "+want) {
			t.Errorf("%q: want %q, got %v", text, want, err)
		}
	}
}

func TestAReloadKeepsAndNamesTheAgentSettingsThatNeedARestart(t *testing.T) {
	running, next := Default(), Default()
	next.Name, next.AcceptOrders, next.Libvirt.SharedPools = "other", false, []string{"nfs"}
	if named := next.KeepFixed(&running); !slices.Equal(named, []string{"name", "[libvirt]"}) || next.Name != running.Name || next.AcceptOrders {
		t.Errorf("named %v, and left %+v", named, next)
	}
}

func TestTheDefaultMigrationAddressIsTheQualifiedName(t *testing.T) {
	for canonical, want := range map[string]string{"kvm1.example.com.": "kvm1.example.com", "kvm1.": "kvm1", "localhost.": "kvm1"} {
		if got := qualified(t.Context(), "kvm1", func(context.Context, string) (string, error) { return canonical, nil }); got != want {
			t.Errorf("%s: got %s, want %s", canonical, got, want)
		}
	}
}
