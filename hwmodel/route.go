package hwmodel

import "slices"

// Route orders the wanted moves, one at most for each VM, into steps that pass the gate, and
// makes them. It sets each From. It adds no move of its own, so a move for which it finds
// no safe order is skipped, as in a swap between hosts that both lack the memory.
func (c *Cluster) Route(wanted []Move) ([]Step, []Skip) { return c.route(wanted, Strict) }

// Reroute is Route for moves that are already decided, and can wait out whatever only paces them.
func (c *Cluster) Reroute(wanted []Move) ([]Step, []Skip) { return c.route(wanted, Unpaced) }

func (c *Cluster) route(wanted []Move, leeway Leeway) ([]Step, []Skip) {
	if len(wanted) == 0 {
		return nil, nil
	}
	r := router{
		Cluster:  c,
		always:   leeway,
		pending:  make(map[VMIndex]Move, len(wanted)),
		leaving:  map[HostIndex][]VMIndex{},
		arriving: map[HostIndex][]VMIndex{},
	}
	var order []VMIndex
	for _, move := range wanted {
		if move.From = c.at[move.VM]; move.From != move.To {
			order = append(order, move.VM)
			r.pending[move.VM] = move
			r.leaving[move.From] = append(r.leaving[move.From], move.VM)
			r.arriving[move.To] = append(r.arriving[move.To], move.VM)
		}
	}
	for progress := true; progress && len(r.pending) > 0; {
		r.takePlainSteps(order)
		progress = false
		for _, vm := range order {
			if step := r.takeStep(vm, InTransit); step != nil {
				progress = true
				r.takePlainSteps(r.unblockedBy(step))
			}
		}
	}
	var skipped []Skip
	for _, vm := range order {
		if move, stuck := r.pending[vm]; stuck {
			skipped = append(skipped, Skip{move, r.whyStuck(move)})
		}
	}
	return r.steps, skipped
}

type router struct {
	*Cluster
	always            Leeway
	pending           map[VMIndex]Move
	leaving, arriving map[HostIndex][]VMIndex
	steps             []Step
}

// takePlainSteps makes every move that overfills no host, and those that this makes room for.
func (r *router) takePlainSteps(queue []VMIndex) {
	for queue = slices.Clip(queue); len(queue) > 0; queue = queue[1:] {
		// A host over its limit may take VMs only in the step in which it sheds, so that waits.
		if from := r.at[queue[0]]; r.overLimit(from) && slices.ContainsFunc(r.arriving[from], r.isPending) {
			continue
		}
		queue = append(queue, r.unblockedBy(r.takeStep(queue[0], Partway))...)
	}
}

func (r *router) unblockedBy(step Step) []VMIndex {
	var waiting []VMIndex
	for _, move := range step {
		waiting = append(waiting, r.arriving[move.From]...)
	}
	return waiting
}

// takeStep starts with the move of vm and adds moves until nothing is bent. It returns nil at a dead end.
func (r *router) takeStep(vm VMIndex, leeway Leeway) Step {
	var step Step
	for next, found := r.firstAllowed([]VMIndex{vm}, leeway); found; next, found = r.nextMove(step, leeway) {
		delete(r.pending, next.VM)
		r.Place(next.VM, next.To)
		step = append(step, next)
	}
	r.undo(step)
	if step == nil || !r.Take(step, r.always).OK() {
		for _, move := range step {
			r.pending[move.VM] = move
		}
		return nil
	}
	r.steps = append(r.steps, step)
	return step
}

// nextMove relieves an overfilled host or brings a group's stragglers along. Failing that, it
// uses room that the step has made, if the step is stuck without or would otherwise lose that room.
func (r *router) nextMove(step Step, leeway Leeway) (Move, bool) {
	var needed, enabled []VMIndex
	for _, move := range slices.Backward(step) {
		if r.overfilled(move.To) {
			needed = append(needed, r.leaving[move.To]...)
		}
	}
	for _, move := range step {
		for _, mate := range r.book.group[move.VM] {
			if r.at[mate] == move.From && r.isPending(mate) {
				needed = append(needed, mate)
			}
		}
	}
	for _, try := range [...]Leeway{Partway, leeway} {
		if move, found := r.firstAllowed(needed, try); found {
			return move, true
		}
	}
	for _, move := range step {
		if len(needed) > 0 || r.ceiling[move.From] != r.limit[move.From] {
			enabled = append(enabled, r.arriving[move.From]...)
		}
	}
	return r.firstAllowed(enabled, Partway)
}

func (r *router) firstAllowed(vms []VMIndex, leeway Leeway) (Move, bool) {
	for _, vm := range vms {
		if move, pending := r.pending[vm]; pending && r.Check(vm, move.To, leeway|r.always).OK() {
			return move, true
		}
	}
	return Move{}, false
}

func (r *router) isPending(vm VMIndex) bool {
	_, pending := r.pending[vm]
	return pending
}

func (r *router) overLimit(host HostIndex) bool { return r.load[host].exceeds(r.limit[host]) }

func (r *router) whyStuck(move Move) Refusal {
	for _, leeway := range [...]Leeway{Partway, Strict} {
		if refusal := r.Check(move.VM, move.To, leeway|r.always); !refusal.OK() {
			return refusal
		}
	}
	// It could go alone, but the moves that it drew into its step could not.
	return Refusal{Cause: NoCores, vm: move.VM, to: move.To}
}
