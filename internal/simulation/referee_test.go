package simulation

import (
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
	"huddle/internal/fake"
	"huddle/migrate"
)

// unknowable is how shortly before an order an operator's doing may have escaped the brain.
const unknowable = 3 * time.Second

// referee watches the hypervisors' truth at every change. It shares no code with the gate.
type referee struct {
	scenario *scenario
	limits   brainconfig.Moves
	world    *World
	story    story

	mu     sync.Mutex
	faults []string
	// alive are the VMs that the operator has started and not stopped.
	alive map[hwmodel.VMID]bool
	// arrived is when the operator last put a VM on each host, and touched when they last handled each VM.
	arrived map[string]time.Time
	touched map[hwmodel.VMID]time.Time
	// crowded hosts were overfilled, or given rivals, by the operator's racing a move.
	crowded map[string]bool
	// meddled is set if the operator got in the way of a step, which may then stay half done.
	meddled    bool
	migrations []fake.Migration
}

func (r *referee) faultf(format string, args ...any) {
	r.faults = append(r.faults, time.Now().Format("15:04:05 ")+fmt.Sprintf(format, args...))
}

func (r *referee) observe(truth fake.Truth) {
	r.mu.Lock()
	defer r.mu.Unlock()
	m := truth.Migration
	switch {
	case truth.Event == fake.Started:
		r.alive[truth.VM] = true
	case truth.Event == fake.MigrationBegan && !m.ByHand:
		r.migrations = append(r.migrations, m)
		r.checkStart(truth, m)
	case truth.Event == fake.MigrationEnded && !m.ByHand:
		r.migrations[slices.IndexFunc(r.migrations, func(other fake.Migration) bool { return other.Serial == m.Serial })] = m
	case truth.Event == fake.MigrationEnded && m.Outcome == fake.Aborted && !r.mistakenForOurs(m):
		r.faultf("Huddle aborted the operator's migration of %s", m.VM)
	}
	for vm := range r.alive {
		copies := slices.DeleteFunc(slices.Clone(truth.Copies), func(c fake.Copy) bool { return c.VM != vm })
		running := slices.DeleteFunc(slices.Clone(copies), func(c fake.Copy) bool { return c.State != migrate.Running && c.State != migrate.Outgoing })
		if len(copies) == 0 || len(running) > 1 {
			r.faultf("%s has the copies %v", vm, copies)
		}
	}
}

// mistakenForOurs allows for the one case that cannot be told apart: the operator sends a VM where an
// open order would have.
func (r *referee) mistakenForOurs(m fake.Migration) bool {
	return slices.ContainsFunc(r.world.Events(api.Running), func(e Event) bool { return e.UUID == m.VM && e.To == m.To && e.From == m.From })
}

func (r *referee) checkStart(truth fake.Truth, m fake.Migration) {
	orders := slices.DeleteFunc(r.world.Events(api.Running), func(e Event) bool { return e.UUID != m.VM || e.From != m.From || e.To != m.To })
	same := slices.DeleteFunc(slices.Clone(r.migrations), func(o fake.Migration) bool { return o.VM != m.VM || o.From != m.From || o.To != m.To })
	if len(same) > len(orders) {
		r.faultf("%s went from %s to %s %d times on %d orders", m.VM, m.From, m.To, len(same), len(orders))
		return
	}
	r.checkPace(truth, m)
	s := r.scenario
	if m.VM == s.pinned || m.VM == s.confined && m.To == s.barred {
		r.faultf("%s went to %s against its rule", m.VM, m.To)
	}
	if slices.ContainsFunc(truth.Copies, func(c fake.Copy) bool { return c.VM == m.VM && c.State == migrate.Stranded }) {
		r.faultf("%s was not left alone", m.VM)
	}
	if r.arrived[m.To].After(orders[len(orders)-1].At.Add(-unknowable)) {
		r.crowded[m.To], r.meddled = true, true
	}
	if r.crowded[m.To] {
		return
	}
	load, host := s.load(truth, m.To), s.host(m.To)
	// A step whose room the operator took leaves its host over the limit, and such a host may swap.
	leftOver := r.meddled && r.story.says("left half done")
	if load.Memory > host.Memory || load.Cores-s.vm(m.VM).VCPUs > host.Cores+host.SpareCores && !leftOver {
		r.faultf("%s took %s to %+v, of %+v", m.VM, m.To, load, host.Limit())
	}
	if s.hasRival(truth, m.VM, m.To) {
		r.faultf("%s joined its rival on %s", m.VM, m.To)
	}
}

func (r *referee) checkPace(truth fake.Truth, m fake.Migration) {
	ours := slices.DeleteFunc(slices.Clone(truth.InFlight), func(o fake.Migration) bool { return o.ByHand })
	if len(ours) > r.limits.PerCluster {
		r.faultf("%d migrations at once", len(ours))
	}
	for _, host := range []string{m.From, m.To} {
		if on := slices.DeleteFunc(slices.Clone(ours), func(o fake.Migration) bool { return o.From != host && o.To != host }); len(on) > r.limits.PerHost {
			r.faultf("%d migrations at once on %s", len(on), host)
		}
	}
}

// checkRest looks at a cluster that has had time to settle after its last fault.
func (r *referee) checkRest(truth fake.Truth, status api.Status, history []api.Move) {
	r.mu.Lock()
	defer r.mu.Unlock()
	stranded := slices.ContainsFunc(truth.Copies, func(c fake.Copy) bool { return c.State == migrate.Stranded })
	if alerted := slices.ContainsFunc(status.Alerts, func(a api.Alert) bool { return a.Kind == api.AlertInDoubt }); alerted != stranded {
		r.faultf("stranded: %v, but alerts: %v", stranded, status.Alerts)
	}
	if len(status.Holds) > 0 {
		r.faultf("still held: %v", status.Holds)
	}
	if !stranded && !r.meddled && r.scenario.bent(truth) {
		r.faultf("a step is still half done: %v", truth.Placement())
	}
	for _, c := range truth.Copies {
		if !c.Autostart && c.State == migrate.Running && r.touched[c.VM].IsZero() {
			r.faultf("%s has lost its autostart", c.VM)
		}
	}
	for vm := range r.scenario.vms {
		if r.touched[vm].IsZero() {
			r.checkHistory(vm, history)
		}
	}
}

// checkHistory demands that a VM's history be its migrations, but for orders that started nothing.
func (r *referee) checkHistory(vm hwmodel.VMID, history []api.Move) {
	var told, happened []string
	for _, move := range slices.Backward(history) {
		if move.UUID == vm && move.State != api.Printed {
			told = append(told, fmt.Sprint(move.From, ">", move.To, " ", move.State))
		}
	}
	for _, m := range r.migrations {
		state, ended := map[fake.Outcome]api.MoveState{fake.Succeeds: api.Done, fake.Fails: api.Failed, fake.Aborted: api.Failed}[m.Outcome]
		if m.VM == vm && ended {
			happened = append(happened, fmt.Sprint(m.From, ">", m.To, " ", state))
		}
	}
	rest, invented := happened, false
	for _, entry := range told {
		if len(rest) > 0 && rest[0] == entry {
			rest = rest[1:]
		} else {
			invented = invented || !strings.HasSuffix(entry, string(api.Failed))
		}
	}
	if len(rest) > 0 || invented {
		r.faultf("the history of %s is %q, but it was %q", vm, told, happened)
	}
}

// byHand notes something that the operator is about to do to a VM, which may then be on host.
func (r *referee) byHand(truth fake.Truth, vm hwmodel.VMID, host string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.touched[vm], r.arrived[host] = time.Now(), time.Now()
	r.meddled = r.meddled || len(truth.InFlight) > 0 || r.scenario.bent(truth)
}

func (r *referee) stopping(vm hwmodel.VMID) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.alive, vm)
}
