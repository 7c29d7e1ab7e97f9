package brain

import (
	"slices"

	"huddle/brain/internal/census"
	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/api"
)

// How many times longer a payback may become. Rates swing widely by themselves, so the tighter
// bound is only for hosts on which a VM that the plan counted on will be missing.
const fadedPayback, forsakenPayback = 10, 2

// losses are what the plan has counted on in vain since it was last reviewed.
type losses struct {
	// givenUp has the targets of VMs that stay where they are after all.
	givenUp map[hwmodel.VMID]string
	// deserted are the hosts or targets of VMs that have stopped or were moved by hand.
	deserted map[string]bool
}

func newLosses() losses { return losses{map[hwmodel.VMID]string{}, map[string]bool{}} }

func (l *leader) noteDropped(w wish) {
	switch vm := l.census.VM(w.vm); {
	case vm != nil && vm.Host.Name == w.To:
	case vm != nil && vm.Host.Name == w.From:
		l.losses.givenUp[w.vm] = w.To
	default:
		l.losses.deserted[w.To] = true
	}
}

// noteLeaver is for a VM that has stopped or was moved by hand. A dry run's plan is checked when it ends instead.
func (l *leader) noteLeaver(vm *census.VM) {
	if l.cfg.Mode != api.DryRun && int(vm.Slot) < len(l.meter.roundStart) {
		if host := l.meter.roundStart[vm.Slot].real; host != nil {
			l.losses.deserted[host.Name] = true
		}
	}
}

// worthWith appraises the policy's moves as if some more were to run. A drain's moves happen anyway, so they count as made.
func (l *leader) worthWith(more []hwmodel.Move) map[hwmodel.VMIndex]appraisal {
	if len(more) == 0 && len(l.ledger.State.Draining) == 0 {
		return l.appraisals()
	}
	p := l.plan()
	drained := p.start.Clone()
	steps := slices.DeleteFunc(slices.Concat(p.ready, p.offered, p.queued), func(step hwmodel.Step) bool {
		if slices.ContainsFunc(step, func(move hwmodel.Move) bool { return !l.wishBehind(move).Drain }) {
			return false
		}
		for _, move := range step {
			drained.Place(move.VM, move.To)
		}
		return true
	})
	for _, move := range more {
		steps = append(steps, hwmodel.Step{move})
	}
	return l.appraise(drained, steps)
}

func (l *leader) worth(move hwmodel.Move) appraisal {
	p := l.plan()
	if p.worth == nil {
		p.worth = l.worthWith(nil)
	}
	return p.worth[move.VM]
}

// paysWorse reports whether a move's payback is over so many times another. No saving at all has none to compare with.
func (l *leader) paysWorse(move hwmodel.Move, times, than float64) bool {
	if than == 0 || l.wishBehind(move).Drain {
		return false
	}
	payback := l.worth(move).paybackSeconds
	return payback == 0 || payback > times*than
}

// replanSteps drops each step that has a matching move, and reports whether there was one.
func (l *leader) replanSteps(steps []hwmodel.Step, why string, match func(hwmodel.Move) bool) bool {
	v, dropped := l.view(), map[hwmodel.VMID]bool{}
	for _, step := range steps {
		if slices.ContainsFunc(step, match) {
			for _, move := range step {
				dropped[v.vms[move.VM].ID] = true
			}
		}
	}
	if len(dropped) > 0 {
		l.replan(why, func(w wish) bool { return dropped[w.vm] })
	}
	return len(dropped) > 0
}

// dropFaded drops the moves on offer, or left from a dry run, that the rates no longer speak for.
// Other moves expire soon enough, and must ride out a lull: they may be waiting for the quiet hours.
func (l *leader) dropFaded(steps []hwmodel.Step) bool {
	return l.replanSteps(steps, "the traffic that was to pay for it has faded or gone elsewhere", func(move hwmodel.Move) bool {
		w := l.wishBehind(move)
		return w.Consent == ledger.Offered && l.paysWorse(move, fadedPayback, w.PaybackSeconds)
	})
}

// dropForsaken drops the moves that made room for a VM that is not coming, or were to join it. Where it can,
// it compares the plan with and without that VM's move at the same rates, so that a lull counts against nothing.
func (l *leader) dropForsaken() bool {
	lost := l.losses
	if len(lost.givenUp)+len(lost.deserted) == 0 {
		return false
	}
	l.losses = newLosses()
	v, p := l.view(), l.plan()
	var givenUp []hwmodel.Move
	targets := map[hwmodel.HostIndex]bool{}
	for id, target := range lost.givenUp {
		vm, vmKnown := v.bare.FindVM(id)
		if to, known := v.bare.FindHost(target); known && vmKnown && l.wishOf(id) == nil && p.start.HostOf(vm) != to {
			givenUp, targets[to] = append(givenUp, hwmodel.Move{VM: vm, From: p.start.HostOf(vm), To: to}), true
		} else if !vmKnown {
			lost.deserted[target] = true
		}
	}
	var hoped map[hwmodel.VMIndex]appraisal
	if len(givenUp) > 0 {
		slices.SortFunc(givenUp, func(a, b hwmodel.Move) int { return int(a.VM) - int(b.VM) })
		hoped = l.worthWith(givenUp)
	}
	return l.replanSteps(slices.Concat(p.ready, p.offered, p.queued), "it no longer pays, since a VM that it counted on will not be there",
		func(move hwmodel.Move) bool {
			deserted := lost.deserted[v.hostName(move.From)] || lost.deserted[v.hostName(move.To)]
			return deserted && l.paysWorse(move, forsakenPayback, l.wishBehind(move).PaybackSeconds) ||
				(targets[move.From] || targets[move.To]) && l.paysWorse(move, forsakenPayback, hoped[move.VM].paybackSeconds)
		})
}

// blockage has the moves that cannot run now but may yet, by target.
type blockage struct {
	stuck, delayed map[hwmodel.HostIndex][]hwmodel.Move
}

func (l *leader) blockage() *blockage {
	v, p := l.view(), l.plan()
	if p.blockage != nil {
		return p.blockage
	}
	b := &blockage{stuck: map[hwmodel.HostIndex][]hwmodel.Move{}, delayed: map[hwmodel.HostIndex][]hwmodel.Move{}}
	for _, move := range slices.Concat(p.ready...) {
		target := &v.bare.Hosts()[move.To]
		if !l.wishBehind(move).Drain && (target.Busy || slices.Contains(v.bare.VMs()[move.VM].BackedOff, target.Name)) {
			b.delayed[move.To] = append(b.delayed[move.To], move)
		}
	}
	for _, skip := range p.stuck {
		b.stuck[skip.To] = append(b.stuck[skip.To], skip.Move)
	}
	p.blockage = b
	return b
}

// whyPointless holds a step back while a move that it counts on is stuck, waits to be tried again, or has a busy target.
func (l *leader) whyPointless(step hwmodel.Step) string {
	b := l.blockage()
	why := func(other hwmodel.Move) string {
		return "it pays only with the move of " + l.view().vms[other.VM].Name + ", which cannot run now"
	}
	for _, move := range step {
		// The rates of a VM that is paused or out of touch fade, so only what was planned can tell its part.
		stuck := slices.Concat(b.stuck[move.From], b.stuck[move.To])
		if len(stuck) > 0 && l.paysWorse(move, forsakenPayback, l.wishBehind(move).PaybackSeconds) {
			return why(stuck[0])
		}
		for _, other := range slices.Concat(b.delayed[move.From], b.delayed[move.To]) {
			if !l.wishBehind(move).Drain && l.worth(move).bundle == l.worth(other).bundle {
				return why(other)
			}
		}
	}
	return ""
}
