package crep

import (
	"cmp"
	"slices"
	"strconv"

	"huddle/brain/internal/paper"
	"huddle/hwmodel"
)

// maxFill is how many times k of a host CREP uses at most.
const maxFill = 4

// part is some whole components on one host, which move as one.
type part struct {
	vms  []vmIndex
	host hwmodel.HostIndex
	size hwmodel.Cores
}

// collocate makes the real merge actions of a set that traffic between x and y has made mergeable.
// If one is refused, it makes none and notes why.
func (c *crep) collocate(set []vmIndex, x, y vmIndex) bool {
	c.draft.Compact()
	parts, reason := c.partsOf(set), c.reason(set, x, y)
	mark := c.draft.Mark()
	large := parts[0]
	for i, small := range parts[1:] {
		host, refusal := c.mergeAction(small, large, parts[i+2:], reason)
		if !refusal.OK() {
			c.draft.Undo(mark)
			c.draft.Skip(hwmodel.Move{VM: small.vms[0], To: large.host, Reason: reason}, refusal)
			return false
		}
		large = part{append(large.vms, small.vms...), host, large.size + small.size}
	}
	return true
}

// partsOf orders the merge actions, which the paper leaves open: first the free ones within each
// host, then from the largest part down. Of equal parts, the one on the fuller host stays, which
// tends to gather a service that is larger than k.
func (c *crep) partsOf(set []vmIndex) []part {
	cluster := c.draft.Planned
	parts := make([]part, 0, len(set))
	for _, head := range set {
		host := cluster.HostOf(head)
		i := slices.IndexFunc(parts, func(p part) bool { return p.host == host })
		if i < 0 {
			i, parts = len(parts), append(parts, part{host: host})
		}
		parts[i].vms = append(parts[i].vms, c.Members[head]...)
	}
	for i := range parts {
		parts[i].size = paper.Size(cluster, parts[i].vms)
	}
	slices.SortFunc(parts, func(a, b part) int {
		return cmp.Or(cmp.Compare(b.size, a.size), c.emptierFirst(b.host, a.host))
	})
	return parts
}

func (c *crep) emptierFirst(a, b hwmodel.HostIndex) int {
	return cmp.Or(cmp.Compare(c.load(a), c.load(b)), cmp.Compare(a, b))
}

func (c *crep) load(host hwmodel.HostIndex) hwmodel.Cores { return c.draft.Planned.Load(host).Cores }

func (c *crep) reason(set []vmIndex, x, y vmIndex) string {
	vms, count := c.draft.Planned.VMs(), 0
	for _, head := range set {
		count += len(c.Members[head])
	}
	if count == 2 {
		return "traffic between " + vms[x].Name + " and " + vms[y].Name + " has cost as much as a move (" + c.alphaText + ")"
	}
	cost := "a move ("
	if len(set) > 2 {
		cost = strconv.Itoa(len(set)-1) + " moves (each "
	}
	return "traffic within a group of " + strconv.Itoa(count) + " VMs, lately between " + vms[x].Name + " and " + vms[y].Name +
		", has cost as much as " + cost + c.alphaText + ")"
}

// mergeAction brings two parts onto one host, or says why the smaller could not go to the larger.
// The parts of later actions stay where they are.
func (c *crep) mergeAction(small, large part, later []part, reason string) (hwmodel.HostIndex, hwmodel.Refusal) {
	refusal := c.send(large.host, reason, small)
	if refusal.OK() {
		return large.host, refusal
	}
	lacksRoom := refusal.Cause == hwmodel.NoCores || refusal.Cause == hwmodel.NoMemory
	// A part that is held in place draws the other. Else its host, too, must hold at most k.
	if (!lacksRoom || c.load(small.host) <= c.k) && c.send(small.host, reason, large).OK() {
		return small.host, hwmodel.Refusal{}
	}
	if host, found := c.sendBoth(small, large, reason, c.k); found {
		return host, hwmodel.Refusal{}
	}

	// The rest is for clusters with less room than the paper's.
	staying := append([]part{small, large}, later...)
	switch {
	case c.send(small.host, reason, large).OK():
		return small.host, hwmodel.Refusal{}
	case c.makeRoom(small, large.host, staying, reason):
		return large.host, hwmodel.Refusal{}
	case c.makeRoom(large, small.host, staying, reason):
		return small.host, hwmodel.Refusal{}
	}
	if host, found := c.sendBoth(small, large, reason, maxFill*c.k); found {
		return host, hwmodel.Refusal{}
	}
	return 0, refusal
}

// sendBoth moves two parts to the emptiest third host that takes them and holds at most so much.
func (c *crep) sendBoth(small, large part, reason string, holding hwmodel.Cores) (hwmodel.HostIndex, bool) {
	cluster := c.draft.Planned
	var hosts []hwmodel.HostIndex
	for host := range hwmodel.HostIndex(len(cluster.Hosts())) {
		if load := c.load(host); load <= holding && load+small.size+large.size <= c.capacity(host) &&
			host != small.host && host != large.host {
			hosts = append(hosts, host)
		}
	}
	if len(hosts) == 0 || !cluster.Movable(small.vms[0]).OK() || !cluster.Movable(large.vms[0]).OK() {
		return 0, false
	}
	slices.SortFunc(hosts, c.emptierFirst)
	for _, host := range hosts {
		if c.send(host, reason, large, small).OK() {
			return host, true
		}
	}
	return 0, false
}

func (c *crep) capacity(host hwmodel.HostIndex) hwmodel.Cores {
	return min(c.draft.Planned.Ceiling(host).Cores, max(maxFill*c.k, c.load(host)))
}

// send moves whole parts to host, if the gate and CREP's own limit allow it.
func (c *crep) send(host hwmodel.HostIndex, reason string, parts ...part) hwmodel.Refusal {
	cluster := c.draft.Planned
	var step hwmodel.Step
	load := c.load(host)
	for _, p := range parts {
		unit := c.Unit(cluster, p.vms)
		load += paper.Size(cluster, unit)
		step = c.appendMoves(step, unit, p.vms, host, reason)
	}
	if load <= c.capacity(host) {
		return c.draft.Take(step)
	}
	if refusal := cluster.CheckStep(step, hwmodel.Strict); !refusal.OK() {
		return refusal
	}
	return cluster.LacksCores(step[0].VM, host)
}

// appendMoves sends unit to host. Those of it that are not wanted there come along by a together rule.
func (c *crep) appendMoves(moves []hwmodel.Move, unit, wanted []vmIndex, host hwmodel.HostIndex, reason string) []hwmodel.Move {
	moves = slices.Grow(moves, len(unit))
	for _, vm := range unit {
		move := hwmodel.Move{VM: vm, To: host, Reason: reason}
		if len(unit) > len(wanted) && !slices.Contains(wanted, vm) {
			move.Reason = "comes along by a together rule: " + reason
		}
		moves = append(moves, move)
	}
	return moves
}
