//go:build lab

package lab_test

import (
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"huddle/internal/api"
	"huddle/internal/keys"
	"huddle/internal/lab"
)

var buildHuddle = sync.OnceValues(func() (string, error) {
	binary := filepath.Join(running.Dir, "huddle")
	if out, err := exec.Command("go", "build", "-ldflags=-w", "-o", binary, "huddle/cmd/huddle").CombinedOutput(); err != nil {
		return "", fmt.Errorf("building huddle: %w\n%s", err, out)
	}
	return binary, nil
})

const gossipSection = `
[gossip]
bind = %q
seeds = [%q, %q]
key_file = "gossip.key"
`

// The lab's hosts share the machine's CPUs, however busy those are.
const brainConfig = `signing_key_file = "brain.key"
state_dir = "brain"
interval = "2s"
%s
[api]
socket = %q
listen = ""
[hosts]
busy_above = 1.0
`

const agentConfig = `name = %[1]q
state_dir = %[1]q
brain_key_file = "brain.pub"
report_interval = "1s"
[host]
cores = 4
spare_cores = 5
[capture]
engine = %q
[migration]
address = %q
encrypt = true
[libvirt]
transport = "tls"
pki_path = %q
shared_paths = [%q]
`

// deployment is the built binary, as an agent on each host and a brain on the switch.
// It migrates as production does: over qemu+tls, with the guests' memory encrypted too.
type deployment struct {
	*lab.Lab
	binary, dir string
	brain       *lab.Process
	agents      map[*lab.Host]*lab.Process
}

func deploy(t *testing.T, l *lab.Lab, brainSettings string) *deployment {
	binary, err := buildHuddle()
	must(t, err)
	dir, err := os.MkdirTemp(l.Dir, "etc-")
	must(t, err)
	d := &deployment{Lab: l, binary: binary, dir: dir, agents: map[*lab.Host]*lab.Process{}}
	private, public := keys.NewSigning()
	must(t, keys.WriteGossip(d.path("gossip.key"), keys.NewGossip()))
	must(t, keys.WriteSigning(d.path("brain.key"), private))
	must(t, keys.WritePublic(d.path("brain.pub"), public))

	d.configureBrain(t, brainSettings)
	d.brain = d.start(t, l.Switch, "brain")
	for i, host := range l.Hosts {
		engine := []string{"gopacket", "gopacket", "auto"}[i]
		d.configure(t, host.Machine, fmt.Sprintf(agentConfig, host.Name, engine, host.Address(lab.MigrationNetwork), host.PKIDir(), l.SharedDir()))
		d.agents[host] = d.start(t, host.Machine, "agent")
	}
	d.awaitHosts(t)
	return d
}

func (d *deployment) path(name string) string { return filepath.Join(d.dir, name) }

func (d *deployment) configure(t *testing.T, machine *lab.Machine, text string) {
	text += fmt.Sprintf(gossipSection, machine.Address(lab.ManagementNetwork),
		d.Switch.Address(lab.ManagementNetwork), d.Hosts[0].Address(lab.ManagementNetwork))
	must(t, os.WriteFile(d.path(machine.Name+".toml"), []byte(text), 0o600))
}

func (d *deployment) configureBrain(t *testing.T, settings string) {
	d.configure(t, d.Switch, fmt.Sprintf(brainConfig, settings, d.path("brain.sock")))
}

// reloadBrain returns once the brain has taken the new settings.
func (d *deployment) reloadBrain(t *testing.T, settings string) {
	t.Helper()
	d.configureBrain(t, settings)
	seen := len(d.brain.Log())
	must(t, d.brain.Signal("HUP"))
	lab.Await(t, "the brain to reload", func() error {
		if said := d.brain.Log()[seen:]; !strings.Contains(said, "reloaded") {
			return fmt.Errorf("it said %q", said)
		}
		return nil
	})
}

func (d *deployment) start(t *testing.T, machine *lab.Machine, role string) *lab.Process {
	process, err := machine.Spawn(d.path(machine.Name+".log"), d.binary, role, "--config", d.path(machine.Name+".toml"))
	must(t, err)
	t.Cleanup(func() {
		must(t, process.Kill())
		if t.Failed() {
			logTail(t, role+" on "+machine.Name, process)
		}
	})
	return process
}

// ask runs a command of huddle with --json.
func ask[T any](d *deployment, args ...string) (answer T, err error) {
	out, err := d.Switch.Run(slices.Concat([]string{d.binary}, args, []string{"--json", "--socket", d.path("brain.sock")})...)
	if err == nil {
		err = json.Unmarshal([]byte(out), &answer)
	}
	return answer, err
}

// awaitAnswer asks until the answer is as wanted.
func awaitAnswer[T any](t *testing.T, d *deployment, what string, holds func(T) bool, args ...string) (answer T) {
	t.Helper()
	lab.Await(t, what, func() (err error) {
		if answer, err = ask[T](d, args...); err == nil && !holds(answer) {
			err = fmt.Errorf("%s says %+v", args[0], answer)
		}
		return err
	})
	return answer
}

func (d *deployment) awaitStatus(t *testing.T, what string, holds func(api.Status) bool) api.Status {
	t.Helper()
	return awaitAnswer(t, d, what, holds, "status")
}

func (d *deployment) awaitHosts(t *testing.T) api.Status {
	t.Helper()
	return d.awaitStatus(t, "every host to be ready, with nothing under way", func(s api.Status) bool {
		return len(s.Hosts) == len(d.Hosts) && s.Moves.Running == 0 &&
			!slices.ContainsFunc(s.Hosts, func(h api.Host) bool { return h.State != api.HostReady })
	})
}

// history gives a guest's real moves, oldest first.
func (d *deployment) history(g *lab.Guest) ([]api.Move, error) {
	moves, err := ask[[]api.Move](d, "history")
	moves = slices.DeleteFunc(moves, func(m api.Move) bool { return m.UUID != g.ID || m.State == api.Printed })
	slices.SortFunc(moves, func(a, b api.Move) int { return a.Ended.Compare(b.Ended) })
	return moves, err
}

// awaitTruth waits until the history has as many moves as libvirt began, and demands that they lead
// from where the guest booted to where it runs, with as many done as libvirt finished.
func (d *deployment) awaitTruth(t *testing.T, g *lab.Guest) (moves []api.Move, on *lab.Host) {
	t.Helper()
	on = g.Settled(t)
	begun, succeeded := g.Migrations()
	lab.Await(t, "the history of "+g.Name, func() (err error) {
		if moves, err = d.history(g); err == nil && (len(moves) < begun || begun > 0 && moves[len(moves)-1].State != api.Done) {
			err = fmt.Errorf("libvirt began %d migrations, and the history has %+v", begun, moves)
		}
		return err
	})
	at, done := g.On.Name, 0
	for _, move := range moves {
		switch {
		case move.From != at:
			t.Errorf("a move starts from %s while the guest was on %s", move.From, at)
		case move.State == api.Done:
			at, done = move.To, done+1
		case move.State != api.Failed || move.Detail == "":
			t.Errorf("a move is %s (%q)", move.State, move.Detail)
		}
	}
	if at != on.Name || done != succeeded {
		t.Errorf("%s is on %s after %d migrations, but the history says %+v", g.Name, on, succeeded, moves)
	}
	return moves, on
}

// listedOn gives the hosts that list the guest under a filter such as --persistent.
func (d *deployment) listedOn(t *testing.T, g *lab.Guest, filter string) (hosts []*lab.Host) {
	t.Helper()
	for _, host := range d.Hosts {
		if slices.Contains(strings.Fields(host.Virsh(t, "list", "--all", "--name", filter)), g.Name) {
			hosts = append(hosts, host)
		}
	}
	return hosts
}
