package brainconfig

import (
	"os"
	"path/filepath"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/internal/api"
	"huddle/internal/input"
	"huddle/internal/keys"
	"huddle/internal/trace"
)

// saveBrainText saves a config that has gossip.key, brain.key and api.token beside it.
func saveBrainText(t *testing.T, text string) string {
	dir := t.TempDir()
	private, _ := keys.NewSigning()
	path := filepath.Join(dir, "brain.toml")
	for _, err := range []error{
		keys.WriteGossip(dir+"/gossip.key", keys.NewGossip()), keys.WriteSigning(dir+"/brain.key", private),
		os.WriteFile(dir+"/api.token", []byte("a-token-that-is-long-enough"), 0o600), os.WriteFile(path, []byte(text), 0o600),
	} {
		if err != nil {
			t.Fatal(err)
		}
	}
	return path
}

func TestTheExampleBrainConfigLoadsAndShowsTheTrueDefaults(t *testing.T) {
	example, err := os.ReadFile("../../../configs/brain.toml")
	if err != nil {
		t.Fatal(err)
	}
	path := saveBrainText(t, string(example))
	plain, err := Load(path, false)
	if err != nil || plain.Mode != api.DryRun || plain.SigningKey == nil {
		t.Fatalf("%+v, %v", plain, err)
	}
	if err := os.WriteFile(path, regexp.MustCompile(`(?m)^# (\w+ = |\[\[)`).ReplaceAll(example, []byte("$1")), 0o600); err != nil {
		t.Fatal(err)
	}
	full, err := Load(path, false)
	if err != nil || len(full.Rules) != 1 || len(full.Tenants) != 1 || len(full.Moves.Hours) != 2 {
		t.Fatalf("%+v, %v", full, err)
	}
	// These keys have no default, so the file gives an example.
	full.Name, full.MoveCost, full.K, full.Rules, full.Tenants = plain.Name, 0, 0, nil, nil
	full.Gossip.Advertise, full.Moves.Hours, full.Moves.Bandwidth, full.Record.Path = "", nil, 0, ""
	full.API.CertFile, full.API.KeyFile, full.API.URL = "", "", ""
	full.Etcd.Endpoints, full.Etcd.Group, full.Etcd.Username, full.Etcd.PasswordFile = nil, "", "", ""
	full.Etcd.CAFile, full.Etcd.CertFile, full.Etcd.KeyFile = "", "", ""
	if !reflect.DeepEqual(full, plain) {
		t.Errorf("the example has\n%+v\nand the code\n%+v", full, plain)
	}
}

func TestABrainIsADryRunUnlessItsConfigSaysOtherwiseAndTheFlagDoesNot(t *testing.T) {
	const automatic = "mode = 'automatic'\nsigning_key_file = 'brain.key'"
	for _, c := range []struct {
		text string
		flag bool
		want api.Mode
	}{{"", false, api.DryRun}, {automatic, false, api.Automatic}, {automatic, true, api.DryRun}} {
		if cfg, err := Load(saveBrainText(t, c.text), c.flag); err != nil || cfg.Mode != c.want {
			t.Errorf("%+v: %+v, %v", c, cfg, err)
		}
	}
}

func TestABadBrainConfigIsRefusedWithItsLineAndKey(t *testing.T) {
	for text, want := range map[string]string{
		"polcy = 'crep'":                          "line 1: polcy",
		"policy = 'opt'":                          "line 1: policy",
		"mode = 'auto'":                           "line 1: mode",
		"\nmode = 'approve'":                      "line 2: mode: agents take only signed orders",
		"interval = 0":                            "line 1: interval",
		"move_cost = -1":                          "line 1: move_cost",
		"move_cost = 0":                           "line 1: move_cost: must be at least 1 byte",
		"move_cost_factor = 0":                    "line 1: move_cost_factor",
		"max_pairs = 0":                           "line 1: max_pairs",
		"store = 'sql'":                           "line 1: store",
		"store = 'etcd'\n[etcd]":                  "line 2: etcd.endpoints",
		"signing_key_file = 'gossip.key'":         "line 1: signing_key_file",
		"[api]\nlisten = '0.0.0.0:1'":             "line 2: api.listen",
		"[api]\ntoken_file = 'none'":              "line 2: api.token_file",
		"[hosts]\nmax_fill = 80":                  "line 2: hosts.max_fill",
		"[moves]\nper_host = 0":                   "line 2: moves.per_host",
		"[moves]\nper_hour = 'many'":              "line 2: moves.per_hour",
		"[moves]\nstall = 0":                      "line 2: moves.stall",
		"[moves]\nbandwidth = 100":                "line 2: moves.bandwidth",
		"[moves]\nbandwidth = '100Mb'":            "line 2: moves.bandwidth",
		"[moves]\nhours = ['9-5']":                "line 2: moves.hours",
		"[moves]\nhours = ['Mo 09:00-17:00']":     "line 2: moves.hours",
		"[record]\nmax_size = 1":                  "line 2: record.max_size",
		"[[rule]]\nkind = 'near'":                 "line 2: rule.kind",
		"[[rule]]\nkind = 'pin'\nvms = ['db[']":   "line 3: rule.vms",
		"[[rule]]\nkind = 'only'\nvms = ['db-*']": "line 1: rule.hosts",
		"[[tenant]]\nname = 'shop'":               "line 1: tenant.vms",
	} {
		if _, err := Load(saveBrainText(t, text), false); !input.IsWrong(err) || !strings.Contains(err.Error(), "brain.toml: "+want) {
			t.Errorf("%q: want %q, got %v", text, want, err)
		}
	}
}

func TestAReloadKeepsAndNamesTheBrainSettingsThatNeedARestart(t *testing.T) {
	running, next := Default(), Default()
	next.StateDir, next.Mode = "elsewhere", api.Approve
	if named := next.KeepFixed(&running); !slices.Equal(named, []string{"state_dir"}) || next.StateDir != running.StateDir || next.Mode != api.Approve {
		t.Errorf("named %v, and left %+v", named, next)
	}
}

func TestAWindowBelongsToTheDayOnWhichItBegins(t *testing.T) {
	for text, allowed := range map[string]map[string]bool{
		"22:00-06:00":          {"Mon 21:59": false, "Mon 22:00": true, "Tue 05:59": true, "Tue 06:00": false},
		"Mon-Fri 22:00-06:00":  {"Mon 05:00": false, "Sat 05:00": true, "Sat 23:00": false},
		"sat, Sun 00:00-24:00": {"Fri 23:59": false, "Sat 00:00": true, "Sun 23:59": true, "Mon 00:00": false},
		"Fri-Mon 9:00 – 17:00": {"Sun 09:00": true, "Tue 09:00": false},
	} {
		var window Window
		if err := window.UnmarshalText([]byte(text)); err != nil {
			t.Fatal(err)
		}
		checked := 0
		for at := time.Date(2026, 1, 5, 0, 0, 0, 0, time.UTC); at.Day() < 12; at = at.Add(time.Minute) {
			if want, listed := allowed[at.Format("Mon 15:04")]; listed {
				if checked++; (Hours{window}).Allow(at) != want {
					t.Errorf("%s at %v: want %v", text, at, want)
				}
			}
		}
		if checked != len(allowed) {
			t.Errorf("%s: %d times were checked", text, checked)
		}
	}
}

func TestTheLeastRecordingThatIsAllowedCanBeOpened(t *testing.T) {
	recorder, err := trace.OpenRecorder(t.TempDir(), minRecording.Bytes())
	if err != nil {
		t.Fatal(err)
	}
	recorder.Close()
}
