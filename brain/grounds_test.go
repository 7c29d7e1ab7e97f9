package brain

import (
	"os"
	"path/filepath"
	"testing"

	"huddle/internal/config/brainconfig"
)

func groundsOfFile(t *testing.T, text string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "brain.toml")
	if err := os.WriteFile(path, []byte("name = 'brain'\n"+text), 0o600); err != nil {
		t.Fatal(err)
	}
	cfg, err := brainconfig.Load(path, false)
	if err != nil {
		t.Fatal(err)
	}
	return groundsOf(cfg)
}

func TestGroundsIgnoreWhereAndHowAConfigIsWritten(t *testing.T) {
	plain := groundsOfFile(t, "move_cost = 1024\nrule = [{kind = 'pin', vms = ['a']}]")
	if got := groundsOfFile(t, "# A comment\n\nmove_cost = '1KiB'\nhistory = 5\n[[rule]]\nvms = ['a']\nkind = 'pin'"); got != plain {
		t.Errorf("grounds %s, want %s", got, plain)
	}
}

func TestGroundsChangeWithEachSettingThatDecidesMoves(t *testing.T) {
	seen := map[string]string{}
	for _, text := range []string{
		"", "policy = 'crep'", "move_cost = '1GB'", "move_cost = 1000000001", "move_cost_factor = 1.01", "k = 3",
		"routed_attracts = true", "hosts.max_fill = 0.99",
		"rule = [{kind = 'pin', vms = ['a', 'b']}]", "rule = [{kind = 'pin', vms = ['a b']}]", "rule = [{kind = 'apart', vms = ['a', 'b']}]",
		"rule = [{kind = 'only', vms = ['a'], hosts = ['h']}]", "rule = [{kind = 'only', vms = ['a'], hosts = ['i']}]",
		"tenant = [{name = 't', vms = ['a', 'b']}]", "tenant = [{name = 't', vms = ['a b']}]", "tenant = [{name = 'u', vms = ['a b']}]",
	} {
		grounds := groundsOfFile(t, text)
		if other, twice := seen[grounds]; twice {
			t.Errorf("%q has the grounds of %q", text, other)
		}
		seen[grounds] = text
	}
}
