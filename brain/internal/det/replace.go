package det

import (
	"cmp"
	"math"
	"slices"

	"huddle/hwmodel"
)

const (
	// replacementSteps bounds the search for fewer moves, and for a placement that the gate allows.
	replacementSteps = 5_000
	// trialSteps is the least that trying a placement against the gate counts for.
	trialSteps = 50
)

// replacement is a branch-and-bound search for the placement of some hosts' items that moves the
// fewest VMs. Hosts go by their place in hosts.
type replacement struct {
	*question
	hosts []hostIndex
	items []item // fixed ones first, then by falling size
	// room is what each host has left, and claimed what the items not yet placed take there now.
	room, claimed []cores
	memory        []hwmodel.Bytes // what each host has left
	widest        cores           // the most vCPUs of a VM
	to, best      []int           // by item
	fewest, steps int
}

// replace drafts a new placement within these hosts, if it finds one.
func (q *question) replace(hosts []hostIndex) bool {
	contents, answer := q.pack(hosts)
	if answer != fits {
		return false
	}
	r := replacement{question: q, hosts: hosts, items: []item{q.joined}, fewest: math.MaxInt, widest: 1}
	for _, host := range hosts {
		r.items = append(r.items, q.itemsOn(host)...)
		r.room, r.memory = append(r.room, q.capacity(host)), append(r.memory, q.cluster.Ceiling(host).Memory)
	}
	rank := func(it item) cores {
		if it.fixed {
			return math.MaxInt
		}
		return it.size
	}
	slices.SortStableFunc(r.items, func(a, b item) int { return cmp.Compare(rank(b), rank(a)) })
	r.to, r.claimed = make([]int, len(r.items)), make([]cores, len(hosts))
	for _, it := range r.items {
		r.claim(it, 1)
		for _, vm := range it.vms {
			r.widest = max(r.widest, q.cluster.VMs()[vm].VCPUs)
		}
	}
	r.follow(contents)
	r.steps = 0
	r.search(0, 0)
	q.cutShort = r.steps >= replacementSteps
	return r.best != nil && r.draftSwaps(r.best)
}

func (r *replacement) claim(it item, sign cores) {
	for _, vm := range it.vms {
		r.claimed[slices.Index(r.hosts, r.cluster.HostOf(vm))] += sign * r.cluster.VMs()[vm].VCPUs
	}
}

// follow tries the placement that the packing gave, so that there is one however the search fares.
func (r *replacement) follow(contents [][]cores) {
	room, placed, moved := slices.Clone(r.room), make([]bool, len(r.items)), 0
	place := func(i, h int) {
		it := r.items[i]
		switch slot := slices.Index(contents[h], it.size); {
		case placed[i]:
			return
		case it.fixed:
		case slot >= 0:
			contents[h] = slices.Delete(contents[h], slot, slot+1)
		case it.size > min(1, room[h]):
			return
		}
		placed[i], r.to[i] = true, h
		room[h] -= it.size
		moved += r.movers(it, h)
	}
	for _, small := range [...]bool{false, true} {
		for _, homeOnly := range [...]bool{true, false} {
			for i, it := range r.items {
				for h, host := range r.hosts {
					if (it.size <= 1 && !it.fixed) == small && (host == it.home || !homeOnly) {
						place(i, h)
					}
				}
			}
		}
	}
	r.try(moved)
}

func (r *replacement) movers(it item, h int) int {
	count := 0
	for _, vm := range it.vms {
		if r.cluster.HostOf(vm) != r.hosts[h] {
			count++
		}
	}
	return count
}

// search places the items from the given one on, at home first.
func (r *replacement) search(i, moved int) {
	var excess cores
	for h, room := range r.room {
		excess += max(0, r.claimed[h]-room)
	}
	if r.steps++; moved+int((excess+r.widest-1)/r.widest) >= r.fewest {
		return
	}
	if i == len(r.items) {
		r.try(moved)
		return
	}
	it := r.items[i]
	home := slices.Index(r.hosts, it.home)
	r.claim(it, -1)
	for offset := 0; offset < len(r.hosts) && r.steps < replacementSteps && (offset == 0 || !it.fixed); offset++ {
		if h := (home + offset) % len(r.hosts); it.size <= r.room[h] && it.memory <= r.memory[h] && r.admits(i, h) {
			r.to[i] = h
			r.room[h], r.memory[h] = r.room[h]-it.size, r.memory[h]-it.memory
			r.search(i+1, moved+r.movers(it, h))
			r.room[h], r.memory[h] = r.room[h]+it.size, r.memory[h]+it.memory
		}
	}
	r.claim(it, 1)
}

// admits reports whether the rules let an item be on a host, with the earlier items that go there.
func (r *replacement) admits(i, h int) bool {
	ruled := false
	for _, vm := range r.items[i].vms {
		if !r.cluster.Check(vm, r.hosts[h], hwmodel.Partway|hwmodel.AnyRoom|hwmodel.AnyCompany).OK() {
			return false
		}
		ruled = ruled || r.cluster.Ruled(vm)
	}
	for earlier := 0; ruled && earlier < i; earlier++ {
		if r.to[earlier] == h && r.rivalsMeet(r.items[i], r.items[earlier]) {
			return false
		}
	}
	return true
}

// try keeps the placement in hand as the best, if swaps can reach it.
func (r *replacement) try(moved int) {
	r.steps += trialSteps + moved*moved
	mark := r.draft.Mark()
	if r.draftSwaps(r.to) {
		r.draft.Undo(mark)
		r.best, r.fewest = slices.Clone(r.to), moved
	}
}

// draftSwaps drafts the way to a placement, or nothing.
func (r *replacement) draftSwaps(to []int) bool {
	var moves []hwmodel.Move
	aside := "makes room: " + r.reason
	for i, it := range r.items {
		reason := aside
		if it.vms[0] == r.joined.vms[0] {
			reason = r.reason
		}
		for _, vm := range it.vms {
			if host := r.hosts[to[i]]; host != r.cluster.HostOf(vm) {
				moves = append(moves, hwmodel.Move{VM: vm, To: host, Reason: reason})
			}
		}
	}
	mark := r.draft.Mark()
	for r.moveOne(moves) || r.swapTwo(moves, true) || r.swapTwo(moves, false) {
		moves = slices.DeleteFunc(moves, func(move hwmodel.Move) bool { return r.cluster.HostOf(move.VM) == move.To })
	}
	// What is left, such as one large VM for two small ones, is no matter of swaps.
	if !r.draft.Route(moves) {
		r.draft.Undo(mark)
		return false
	}
	return true
}

// moveOne moves a VM into free cores, which is a swap with nobody.
func (r *replacement) moveOne(moves []hwmodel.Move) bool {
	return slices.ContainsFunc(moves, func(move hwmodel.Move) bool {
		fits := r.cluster.Load(move.To).Cores+r.cluster.VMs()[move.VM].VCPUs <= r.cluster.Hosts()[move.To].Cores
		return fits && r.draft.Take(hwmodel.Step{move}).OK()
	})
}

// swapTwo takes a VM to its target in exchange for one that must leave there. Unless the swap
// is mutual, that one has to move again.
func (r *replacement) swapTwo(moves []hwmodel.Move, mutual bool) bool {
	vms := r.cluster.VMs()
	for _, move := range moves {
		from := r.cluster.HostOf(move.VM)
		for _, back := range moves {
			if r.cluster.HostOf(back.VM) == move.To && (back.To == from) == mutual && vms[back.VM].VCPUs == vms[move.VM].VCPUs {
				if back.To = from; r.draft.Swap(hwmodel.Step{move, back}) {
					return true
				}
			}
		}
	}
	return false
}
