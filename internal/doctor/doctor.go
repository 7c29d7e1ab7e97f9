package doctor

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"

	"github.com/BurntSushi/toml"

	"huddle/internal/config/agentconfig"
	"huddle/internal/config/brainconfig"
	"huddle/internal/keys"
	"huddle/internal/textfile"
	"huddle/internal/tomlfile"
	"huddle/internal/wire"
)

// Options say what to check.
type Options struct {
	// Configs are those of an agent, a brain, or both.
	Configs []string
	// Only limits the checks, unless it is empty. A config that does not load is always told of.
	Only []Check
}

type examination struct {
	only []Check
}

func (e examination) wants(checks ...Check) bool {
	return len(e.only) == 0 || slices.ContainsFunc(checks, func(c Check) bool { return slices.Contains(e.only, c) })
}

// ConfigsIn lists the configs that a folder holds, or else the agent's that it should.
func ConfigsIn(dir string) []string {
	paths := []string{filepath.Join(dir, "agent.toml"), filepath.Join(dir, "brain.toml")}
	found := slices.DeleteFunc(slices.Clone(paths), func(path string) bool {
		_, err := os.Lstat(path)
		return errors.Is(err, fs.ErrNotExist)
	})
	if len(found) == 0 {
		return paths[:1]
	}
	return found
}

// Run checks a host. It changes nothing, and running services do not notice it.
func Run(ctx context.Context, options Options) Report {
	e := examination{only: options.Only}
	report := Report{Findings: []Finding{}}
	for _, path := range options.Configs {
		for _, finding := range e.examine(ctx, path) {
			wanted := e.wants(finding.Check) || finding.Check == Config && finding.Verdict == Failed
			// An agent and a brain on one host find the same in the same cluster.
			if wanted && !slices.Contains(report.Findings, finding) {
				report.Findings = append(report.Findings, finding)
			}
		}
	}
	if e.wants(Config) {
		report.Findings = append(report.Findings, checkKeyPair(options.Configs)...)
	}
	slices.SortStableFunc(report.Findings, func(a, b Finding) int {
		return slices.Index(Checks, a.Check) - slices.Index(Checks, b.Check)
	})
	report.OK = len(report.Failures()) == 0
	return report
}

// roleOf goes by the keys that only one role has, and failing that by the file's name. It reads no
// value, since a wrong one must be reported as that, and not as a key of the other role.
func roleOf(path string) wire.Role {
	var top map[string]toml.Primitive
	if file, err := os.Open(path); err == nil {
		defer file.Close()
		_, _ = toml.NewDecoder(io.LimitReader(textfile.NewReader(file), tomlfile.MaxSize)).Decode(&top)
	}
	lead := countKeys[brainconfig.Config](top) - countKeys[agentconfig.Config](top)
	if lead > 0 || lead == 0 && strings.Contains(filepath.Base(path), "brain") {
		return wire.Brain
	}
	return wire.Agent
}

func countKeys[T agentconfig.Config | brainconfig.Config](top map[string]toml.Primitive) (known int) {
	for _, field := range reflect.VisibleFields(reflect.TypeFor[T]()) {
		if _, found := top[field.Tag.Get("toml")]; found {
			known++
		}
	}
	return known
}

func (e examination) examine(ctx context.Context, path string) []Finding {
	role := roleOf(path)
	if role == wire.Brain {
		return e.examineBrain(ctx, path)
	}
	agent, err := agentconfig.Load(path)
	if err != nil {
		return []Finding{unloadable(path, err)}
	}
	findings := e.withServiceRights(ctx, role, path, []Check{Config, Libvirt, Capture, Storage}, func() []Finding {
		return append(checkAgentConfig(path, agent), e.checkHypervisor(ctx, agent)...)
	})
	if e.wants(Storage) && agent.Driver == agentconfig.DriverLibvirt {
		findings = append(findings, checkSharedPaths(agent.Libvirt.SharedPaths)...)
	}
	if e.wants(Gossip, Migration) {
		peers, heard := checkGossip(ctx, role, agent.Gossip)
		findings = append(findings, heard...)
		if e.wants(Migration) && agent.Driver == agentconfig.DriverLibvirt {
			findings = append(findings, checkMigration(ctx, agent, peers)...)
		}
	}
	return findings
}

func unloadable(path string, err error) Finding {
	fix := "correct that; /usr/share/doc/huddle/examples explains every key"
	if _, statErr := os.Stat(path); errors.Is(statErr, fs.ErrNotExist) {
		fix = "run 'huddle init' on the brain's host; it says what to copy to the others"
	} else if errors.Is(err, keys.ErrNoCredentials) {
		fix = fmt.Sprintf("if the unit has that line and runs, lend its credentials to the doctor: "+
			"CREDENTIALS_DIRECTORY=/run/credentials/huddle-%s.service huddle doctor --config %s", roleOf(path), path)
	} else if strings.Contains(err.Error(), "permission denied") {
		fix = "run this as root; if you did, the service cannot read the file: " +
			"gossip.key needs group huddle-gossip and mode 640, brain.key and api.token owner huddle-brain"
	}
	return Config.failed(err.Error(), fix)
}
