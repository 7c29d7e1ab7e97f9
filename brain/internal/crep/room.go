package crep

import (
	"cmp"
	"slices"

	"huddle/brain/internal/paper"
	"huddle/hwmodel"
)

// evictionTries bounds the search for room, which is a packing problem.
const evictionTries = 256

// eviction is a search for whole components that can leave a host which a part has overfilled.
type eviction struct {
	*crep
	host, vacated hwmodel.HostIndex
	limit         hwmodel.Load
	reason        string
	moves         []hwmodel.Move
	tries         int
}

// makeRoom moves p to host, and other components off that host so that it fits.
func (c *crep) makeRoom(p part, host hwmodel.HostIndex, staying []part, reason string) bool {
	cluster := c.draft.Planned
	unit := c.Unit(cluster, p.vms)
	for _, vm := range unit {
		if !cluster.Check(vm, host, hwmodel.AnyRoom|hwmodel.Partway).OK() {
			return false
		}
	}
	var candidates []part
	for _, vms := range c.Units(cluster, host) {
		stays := func(vm vmIndex) bool {
			return !cluster.Movable(vm).OK() || slices.ContainsFunc(staying, func(s part) bool { return slices.Contains(s.vms, vm) })
		}
		if !slices.ContainsFunc(vms, stays) {
			candidates = append(candidates, part{vms, host, paper.Size(cluster, vms)})
		}
	}
	e := eviction{
		crep: c, host: host, vacated: p.host,
		limit:  hwmodel.Load{Cores: c.capacity(host), Memory: cluster.Ceiling(host).Memory},
		reason: "makes room on " + cluster.Hosts()[host].Name + ": " + reason,
	}
	e.moves = c.appendMoves(nil, unit, p.vms, host, reason)
	for i, vm := range unit {
		e.moves[i].From = p.host
		cluster.Place(vm, host)
	}
	// The largest that are within the excess come first, then the smallest beyond it.
	excess := max(1, c.load(host)-e.limit.Cores)
	rank := func(p part) hwmodel.Cores {
		if p.size <= excess {
			return -p.size
		}
		return p.size
	}
	slices.SortStableFunc(candidates, func(a, b part) int { return cmp.Compare(rank(a), rank(b)) })
	if e.search(candidates) {
		return true
	}
	e.backTo(0)
	return false
}

// search evicts some of the candidates and drafts all the moves, or leaves things as it found them.
func (e *eviction) search(candidates []part) bool {
	cluster := e.draft.Planned
	if load := cluster.Load(e.host); load.Cores <= e.limit.Cores && load.Memory <= e.limit.Memory {
		return e.route()
	}
	for i, candidate := range candidates {
		if e.tries++; e.tries > evictionTries {
			return false
		}
		mark := len(e.moves)
		if e.evict(candidate) && e.search(candidates[i+1:]) {
			return true
		}
		e.backTo(mark)
	}
	return false
}

// evict places p on the host that the incoming part has left, else on the first that takes it.
func (e *eviction) evict(p part) bool {
	if e.tryHost(p, e.vacated) {
		return true
	}
	for host := range hwmodel.HostIndex(len(e.draft.Planned.Hosts())) {
		if host != e.host && host != e.vacated && e.tryHost(p, host) {
			return true
		}
	}
	return false
}

func (e *eviction) tryHost(p part, host hwmodel.HostIndex) bool {
	if e.load(host)+p.size > min(e.draft.Planned.Ceiling(host).Cores, maxFill*e.k) {
		return false
	}
	mark := len(e.moves)
	for _, vm := range p.vms {
		if !e.draft.Planned.Check(vm, host, hwmodel.Partway).OK() {
			e.backTo(mark)
			return false
		}
		e.moves = append(e.moves, hwmodel.Move{VM: vm, From: p.host, To: host, Reason: e.reason})
		e.draft.Planned.Place(vm, host)
	}
	return true
}

func (e *eviction) backTo(mark int) {
	for _, move := range e.moves[mark:] {
		e.draft.Planned.Place(move.VM, move.From)
	}
	e.moves = e.moves[:mark]
}

// route drafts the moves, if there is a safe order for them.
func (e *eviction) route() bool {
	for _, move := range e.moves {
		e.draft.Planned.Place(move.VM, move.From)
	}
	if e.draft.Route(e.moves) {
		return true
	}
	for _, move := range e.moves {
		e.draft.Planned.Place(move.VM, move.To)
	}
	return false
}
