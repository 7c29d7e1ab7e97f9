//go:build lab

package lab_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/internal/api"
	"huddle/internal/lab"
)

// The cap holds each migration open for a minute, until the test lifts it.
const faultSettings = `mode = "automatic"
policy = "static"
[moves]
bandwidth = "1MiB"
retry_after = "1s"
attempts = 10
failure_limit = 100
`

// flight is a migration of Huddle's that is under way.
type flight struct {
	*deployment
	guest          *lab.Guest
	source, target *lab.Host
}

func TestLabFaultsInMidMigration(t *testing.T) {
	l := sharedLab(t)
	g := l.Boot(t, lab.Spec{Name: "tossed", On: l.Hosts[0], Disk: l.Disk(t, l.SharedDir(), "tossed")})[0]
	g.On.Virsh(t, "autostart", g.Name)
	d := deploy(t, l, faultSettings)
	forbidTwoRunning(t, g)

	for _, fault := range []struct {
		name   string
		inject func(flight, *testing.T)
		// first is the outcome of the migration that the fault hits.
		first api.MoveState
		stall string
	}{
		{"the brain is killed", flight.killBrain, api.Done, "4m"},
		{"the brain is away when it ends", flight.endWithoutBrain, api.Done, "4m"},
		{"both agents are killed", flight.killAgents, api.Done, "4m"},
		{"the source's libvirtd restarts", func(f flight, t *testing.T) { f.source.RestartLibvirtd(t) }, api.Failed, "4m"},
		{"the target's libvirtd restarts", func(f flight, t *testing.T) { f.target.RestartLibvirtd(t) }, api.Failed, "4m"},
		{"the source's libvirtd hangs", flight.hang, api.Done, "4m"},
		{"both libvirtd die at the handover", flight.strand, api.Failed, "4m"},
		{"the source's links are cut", flight.cut, api.Failed, "4m"},
		{"the guest never converges, and its agent restarts", flight.stall, api.Failed, "10s"},
	} {
		if !t.Run(fault.name, func(t *testing.T) {
			d.reloadBrain(t, fmt.Sprintf("%sstall = %q", faultSettings, fault.stall))
			f := takeOff(t, d, g)
			earlier, err := d.history(g)
			must(t, err)
			fault.inject(f, t)
			f.land(t)

			moves, on := d.awaitTruth(t, g)
			moves = moves[len(earlier):]
			for _, move := range moves {
				t.Logf("%s to %s: %s %s", move.From, move.To, move.State, move.Detail)
			}
			if moves[0].State != fault.first || moves[0].To != f.target.Name {
				t.Errorf("the migration to %s is recorded as %+v, want %s", f.target, moves[0], fault.first)
			}
			for _, filter := range []string{"--persistent", "--autostart"} {
				if hosts := d.listedOn(t, g, filter); !slices.Equal(hosts, []*lab.Host{on}) {
					t.Errorf("the guest runs on %s, and is %s on %v", on, filter, hosts)
				}
			}
			if got := g.Run(t, "echo alive | dd of=/dev/vda conv=fsync 2>/dev/null && head -n 1 /dev/vda"); got != "alive" {
				t.Errorf("the guest's disk gives %q", got)
			}
			_, err = ask[api.Undrained](d, "undrain", f.source.Name)
			must(t, err)
		}) {
			return
		}
	}
}

// forbidTwoRunning watches throughout. Hosts are read in turn, so a handover can look like two
// running copies once, but not twice.
func forbidTwoRunning(t *testing.T, g *lab.Guest) {
	runsTwice := func() bool {
		copies, _ := g.Copies()
		running := 0
		for _, state := range copies {
			running += strings.Count(state, "running")
		}
		return running > 1
	}
	done := make(chan struct{})
	t.Cleanup(func() { <-done })
	go func(ctx context.Context) {
		defer close(done)
		for ; ctx.Err() == nil; time.Sleep(time.Second) {
			if first := runsTwice(); first && runsTwice() {
				t.Errorf("%s runs on two hosts", g.Name)
			}
		}
	}(t.Context())
}

func takeOff(t *testing.T, d *deployment, g *lab.Guest) flight {
	d.awaitHosts(t)
	f := flight{deployment: d, guest: g, source: g.Settled(t)}
	_, err := ask[api.Drain](d, "drain", f.source.Name)
	must(t, err)
	lab.Await(t, "memory to flow", func() error {
		if job, err := f.source.TryVirsh("domjobinfo", g.Name); !strings.Contains(job, "Memory processed") {
			return fmt.Errorf("job: %q, %w", job, err)
		}
		copies, err := g.Copies()
		for host := range copies {
			if host != f.source {
				f.target = host
				return nil
			}
		}
		return errors.Join(err, errors.New("it has no second copy"))
	})
	return f
}

// land lifts the cap on each attempt, until the guest has left its source.
func (f flight) land(t *testing.T) {
	lab.Await(t, "the guest to leave "+f.source.Name, func() error {
		copies, err := f.guest.Copies()
		if err == nil && copies[f.source] != "" {
			_, _ = f.source.TryVirsh("migrate-setspeed", f.guest.Name, "1000")
			err = fmt.Errorf("its copies are %v", copies)
		}
		return err
	})
}

func (f flight) killBrain(t *testing.T) {
	must(t, f.brain.Kill())
	must(t, f.brain.Start())
	awaitAnswer(t, f.deployment, "the brain to follow the move again", func(p api.Plan) bool {
		return len(p.Moves) == 1 && p.Moves[0].State == api.Running && p.Moves[0].Progress > 0
	}, "plan")
}

func (f flight) endWithoutBrain(t *testing.T) {
	must(t, f.brain.Kill())
	f.land(t)
	must(t, f.brain.Start())
}

func (f flight) killAgents(t *testing.T) {
	must(t, f.agents[f.source].Kill())
	must(t, f.agents[f.target].Kill())
	f.land(t)
	must(t, f.agents[f.source].Start())
	must(t, f.agents[f.target].Start())
}

func (f flight) awaitSource(t *testing.T, state api.HostState) {
	t.Helper()
	f.awaitStatus(t, "the source to be "+string(state), func(s api.Status) bool {
		return slices.ContainsFunc(s.Hosts, func(h api.Host) bool { return h.Name == f.source.Name && h.State == state })
	})
}

func (f flight) hang(t *testing.T) {
	must(t, f.source.Libvirtd.Signal("STOP"))
	defer func() { must(t, f.source.Libvirtd.Signal("CONT")) }()
	f.awaitSource(t, api.HostFrozen)
}

// strand loses the target's answer after all memory has gone, when libvirt cannot tell where the guest should run.
func (f flight) strand(t *testing.T) {
	must(t, f.target.Libvirtd.Signal("STOP"))
	f.source.Virsh(t, "migrate-setspeed", f.guest.Name, "1000")
	lab.Await(t, "the handover", func() error {
		_, err := f.source.Run("grep", "-q", "phase='perform3_done'", "/run/libvirt/qemu/"+f.guest.Name+".xml")
		return err
	})
	f.source.RestartLibvirtd(t)
	f.target.RestartLibvirtd(t)
	inDoubt := func(s api.Status) bool {
		return !slices.ContainsFunc(s.Hosts, func(h api.Host) bool { return h.State == api.HostFrozen }) &&
			slices.ContainsFunc(s.Alerts, func(a api.Alert) bool { return a.Kind == api.AlertInDoubt })
	}
	alerted := f.awaitStatus(t, "an alert", inDoubt)
	later := f.awaitStatus(t, "the alert to last", func(s api.Status) bool { return inDoubt(s) && s.Decisions > alerted.Decisions+1 })
	t.Log(later.Alerts)
	if copies, err := f.guest.Copies(); err != nil || len(copies) != 1 || copies[f.source] != "paused" {
		t.Fatalf("copies = %v, %v; want the guest left paused", copies, err)
	}
	f.source.Virsh(t, "resume", f.guest.Name)
}

func (f flight) cut(t *testing.T) {
	mend := f.source.Cut(t, lab.ManagementNetwork, lab.MigrationNetwork)
	f.awaitSource(t, api.HostSilent)
	if on := f.guest.Settled(t); on != f.source {
		t.Errorf("the guest is on %s", on)
	}
	f.guest.Run(t, "true")
	mend()
}

// stall shows too that a new agent picks the job up, since nothing else would abort it.
func (f flight) stall(t *testing.T) {
	f.guest.Background(t, `yes huddle | head -c 1048576 > /tmp/page; for n in $(seq 20); do cat /tmp/page; done > /tmp/from
		while [ ! -e /tmp/calm ]; do dd if=/tmp/from of=/tmp/to bs=1M conv=notrunc; touch /tmp/dirty; done; rm /tmp/from /tmp/to`)
	f.guest.Run(t, `until [ -e /tmp/dirty ]; do sleep 0.1; done`)
	must(t, f.agents[f.source].Kill())
	must(t, f.agents[f.source].Start())
	f.source.Virsh(t, "migrate-setspeed", f.guest.Name, "20")
	history := awaitAnswer(t, f.deployment, "the abort", func(moves []api.Move) bool {
		return slices.ContainsFunc(moves, func(m api.Move) bool {
			return m.State == api.Failed && strings.Contains(m.Detail, "without progress") && m.SentBytes > lab.GuestMemory/2
		})
	}, "history")
	awaitAnswer(t, f.deployment, "its cost to be raised", func(e api.Explanation) bool {
		return e.CostBytes > history[0].CostBytes
	}, "explain", f.guest.Name)
	f.guest.Run(t, "touch /tmp/calm")
}
