package census

import (
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/wire"
)

var start = time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)

func inventory(states map[hwmodel.VMID]wire.VMState) *wire.Inventory {
	listed := &wire.Inventory{}
	for id, state := range states {
		listed.VMs = append(listed.VMs, wire.VM{ID: id, State: state})
	}
	return listed
}

func TestALateReportOfAnEarlierBootIsNotTakenForNews(t *testing.T) {
	c := New(start)
	host, now := c.host("kvm1", start), start.Add(time.Minute)
	report := func(boot string, seq uint64, echo string, state wire.VMState) {
		c.Accept(host, &wire.Report{
			Ticket: wire.Ticket{Boot: boot, Seq: seq}, Echo: echo, Revision: seq, Inventory: inventory(map[hwmodel.VMID]wire.VMState{"a": state}),
		}, now)
	}
	report("new", 2, c.Stamp(start.Add(time.Second)), wire.Outgoing)
	report("old", 90, c.Stamp(start), wire.Running)
	report("old", 91, New(start).Stamp(now), wire.Running)
	report("new", 1, "", wire.Running)
	if c.VM("a").State != wire.Outgoing || !host.AsOf.Equal(start.Add(time.Second)) {
		t.Fatalf("a is %s as of %v", c.VM("a").State, host.AsOf)
	}
	report("newer", 2, c.Stamp(now), wire.Paused)
	if c.VM("a").State != wire.Paused {
		t.Error("a later boot was not believed")
	}
}

func TestAVMIsWhereItLastBeganToRun(t *testing.T) {
	c := New(start)
	source, target := c.host("source", start), c.host("target", start)
	for i, step := range []struct {
		host  *Host
		state wire.VMState
		want  *Host
	}{
		{source, wire.Running, source}, {target, wire.Incoming, source}, {target, wire.Running, target},
		{source, wire.Outgoing, target}, {source, "", target}, {target, "", target},
	} {
		states := map[hwmodel.VMID]wire.VMState{"a": step.state}
		maps.DeleteFunc(states, func(_ hwmodel.VMID, state wire.VMState) bool { return state == "" })
		c.setInventory(step.host, inventory(states), start)
		if got := c.VM("a").Host; got != step.want {
			t.Errorf("after step %d it is on %s", i, got.Name)
		}
	}
	if gone := c.Expire(start.Add(time.Second), func(*VM) bool { return false }); len(gone) != 0 {
		t.Error("it was forgotten before another host could report it")
	}
	if gone := c.Expire(start.Add(time.Hour), func(*VM) bool { return false }); len(gone) != 1 || c.VM("a") != nil {
		t.Error("it was never forgotten")
	}
}

func TestAgentsFollowTheDirectoryByItsChanges(t *testing.T) {
	type follower struct {
		version wire.DirectoryVersion
		macs    map[hwmodel.MAC]bool
		every   int
	}
	random, d, truth := rand.New(rand.NewPCG(1, 1)), newDirectory(), map[hwmodel.MAC]bool{}
	followers := []*follower{{every: 1}, {every: 7}, {every: 2 * editionsKept}}
	for step := range 5 * editionsKept {
		for range 2 {
			mac, present := hwmodel.MAC{5: byte(random.IntN(200))}, random.IntN(3) > 0
			d.macs.set(mac, present)
			if truth[mac] = true; !present {
				delete(truth, mac)
			}
		}
		d.Publish()
		for _, f := range followers {
			change := d.Since(f.version)
			if step%f.every != 0 || change == nil {
				continue
			}
			if change.From == (wire.DirectoryVersion{}) {
				f.macs = map[hwmodel.MAC]bool{}
			}
			for _, mac := range change.Added.MACs {
				f.macs[mac] = true
			}
			for _, mac := range change.Removed.MACs {
				delete(f.macs, mac)
			}
			f.version = change.To
			if sent := len(change.Added.MACs) + len(change.Removed.MACs); !maps.Equal(f.macs, truth) || sent > 2*f.every {
				t.Fatalf("step %d: one that asks every %d was sent %d addresses and has %d of %d", step, f.every, sent, len(f.macs), len(truth))
			}
		}
	}
	successor := newDirectory()
	for mac := range truth {
		successor.macs.set(mac, true)
	}
	if successor.Publish(); successor.Since(followers[0].version) != nil {
		t.Error("a new leader sends the same list again")
	}
}
