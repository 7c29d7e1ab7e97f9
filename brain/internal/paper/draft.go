package paper

import (
	"slices"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

// Draft is the placement that a policy has planned since its last decision. The paper's policies
// answer each request at once, so they move VMs here, and the actual cluster follows at a decision.
type Draft struct {
	// Netted makes each VM move once at a decision, to where it ends up.
	Netted bool
	// Planned is the cluster with the drafted steps made.
	Planned *hwmodel.Cluster

	actual  *hwmodel.Cluster
	steps   []hwmodel.Step
	skipped []hwmodel.Skip
	// noted tells, by VM, whether it is in the list being made: of skips, or of net moves.
	notedSkip, notedMove []bool
}

// Sync starts from cluster, and drafts again those undecided steps that still make sense.
func (d *Draft) Sync(cluster *hwmodel.Cluster) Renumbering {
	old := *d
	count := len(cluster.VMs())
	*d = Draft{
		Netted: d.Netted, Planned: cluster.Clone(), actual: cluster,
		notedSkip: make([]bool, count), notedMove: make([]bool, count),
	}
	if old.actual == nil {
		return Renumbering{}
	}
	numbers := renumber(old.actual, cluster)
	if d.Netted {
		d.steps, _ = d.Planned.Route(d.carry(old.net(), old.actual, numbers))
		return numbers
	}
	for _, step := range old.steps {
		if carried := d.carry(step, old.actual, numbers); len(carried) == len(step) {
			d.Take(carried)
		}
	}
	return numbers
}

// carry renumbers those moves whose VM is still where it was, and whose target is still there.
func (d *Draft) carry(moves []hwmodel.Move, old *hwmodel.Cluster, numbers Renumbering) []hwmodel.Move {
	var carried []hwmodel.Move
	for _, move := range moves {
		vm := numbers.Of(move.VM)
		to, found := d.Planned.FindHost(old.Hosts()[move.To].Name)
		if found && vm != Gone && d.Planned.Hosts()[d.Planned.HostOf(vm)].Name == old.Hosts()[move.From].Name {
			carried = append(carried, hwmodel.Move{VM: vm, To: to, Reason: move.Reason})
		}
	}
	return carried
}

// Take drafts step if the gate allows it.
func (d *Draft) Take(step hwmodel.Step) hwmodel.Refusal {
	refusal := d.Planned.Take(step, hwmodel.Strict)
	if refusal.OK() {
		d.steps = append(d.steps, step)
	}
	return refusal
}

// Swap drafts the halves of a swap in whichever order the gate allows: one host may lack the memory
// to hold both VMs for a moment.
func (d *Draft) Swap(halves hwmodel.Step) bool {
	return d.Take(halves).OK() || len(halves) == 2 && d.Take(hwmodel.Step{halves[1], halves[0]}).OK()
}

// Route drafts all of moves in a safe order, or none.
func (d *Draft) Route(moves []hwmodel.Move) bool {
	mark := d.Mark()
	steps, skipped := d.Planned.Route(moves)
	d.steps = append(d.steps, steps...)
	if len(skipped) > 0 {
		d.Undo(mark)
	}
	return len(skipped) == 0
}

// Mark names the present state, for Undo.
func (d *Draft) Mark() int { return len(d.steps) }

// Undo takes back the steps drafted since mark.
func (d *Draft) Undo(mark int) {
	for _, step := range slices.Backward(d.steps[mark:]) {
		for _, move := range slices.Backward(step) {
			d.Planned.Place(move.VM, move.From)
			d.Planned.Settle(move.From)
			d.Planned.Settle(move.To)
		}
	}
	d.steps = d.steps[:mark]
}

// Skip notes a move that the gate refused, once for each VM and decision.
func (d *Draft) Skip(move hwmodel.Move, refusal hwmodel.Refusal) {
	if !d.notedSkip[move.VM] {
		d.notedSkip[move.VM] = true
		move.From = d.Planned.HostOf(move.VM)
		d.skipped = append(d.skipped, hwmodel.Skip{Move: move, Refusal: refusal})
	}
}

// Compact keeps a netted draft from growing with the length of an interval. It voids every Mark.
func (d *Draft) Compact() {
	if len(d.steps) > len(d.notedMove) {
		d.steps = append(d.steps[:0], d.net())
	}
}

// net has one move for each VM that ends up elsewhere, with the last reason for which it moved.
func (d *Draft) net() []hwmodel.Move {
	var moves []hwmodel.Move
	for _, step := range slices.Backward(d.steps) {
		for _, move := range slices.Backward(step) {
			if !d.notedMove[move.VM] {
				d.notedMove[move.VM] = true
				move.From = d.actual.HostOf(move.VM)
				moves = append(moves, move)
			}
		}
	}
	for _, move := range moves {
		d.notedMove[move.VM] = false
	}
	slices.Reverse(moves)
	return slices.DeleteFunc(moves, func(move hwmodel.Move) bool { return move.From == move.To })
}

// Idle reports whether a decision would be empty.
func (d *Draft) Idle() bool { return len(d.steps) == 0 && len(d.skipped) == 0 }

// Commit makes the drafted steps in the actual cluster. If the gate refuses some there, the plan
// falls back to where the VMs are, and followed is false.
func (d *Draft) Commit() (decision policy.Decision, followed bool) {
	var refused []hwmodel.Skip
	if d.Netted {
		decision.Steps, refused = d.actual.Route(d.net())
	} else {
		for _, step := range d.steps {
			if refusal := d.actual.Take(step, hwmodel.Strict); !refusal.OK() {
				refused = append(refused, hwmodel.Skip{Move: step[0], Refusal: refusal})
				break
			}
			decision.Steps = append(decision.Steps, step)
		}
	}
	for _, skip := range d.skipped {
		d.notedSkip[skip.VM] = false
	}
	decision.Skipped = slices.Concat(d.skipped, refused)
	d.steps, d.skipped = d.steps[:0], d.skipped[:0]
	if len(refused) > 0 {
		d.Planned = d.actual.Clone()
	}
	return decision, len(refused) == 0
}
