package brain

import (
	"slices"

	"huddle/brain/internal/census"
	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/api"
)

// How many times longer than planned a payback may become. Rates swing widely by themselves, so the
// tighter bound is only for hosts on which a VM that the plan counted on will be missing.
const fadedPayback, forsakenPayback = 10, 2

// worth appraises a move of the policy, if the plan has a way for it. A drain's moves happen anyway, so they count as made.
func (l *leader) worth(move hwmodel.Move) (worth appraisal, routed bool) {
	if len(l.ledger.State.Draining) == 0 {
		worth, routed = l.appraisals()[move.VM]
		return worth, routed
	}
	p := l.plan()
	if p.besideDrains == nil {
		drained, steps := p.start.Clone(), slices.Concat(p.ready, p.offered, p.queued)
		steps = slices.DeleteFunc(steps, func(step hwmodel.Step) bool {
			if !l.isDrain(l.view().vms[step[0].VM].ID) {
				return false
			}
			for _, move := range step {
				drained.Place(move.VM, move.To)
			}
			return true
		})
		p.besideDrains = l.appraise(drained, steps)
	}
	worth, routed = p.besideDrains[move.VM]
	return worth, routed
}

// faded is set for a move on offer, or left from a dry run, that the rates once spoke for and no longer do.
// Other moves expire soon enough, and must ride out a lull: they may be waiting for the quiet hours.
func (l *leader) faded(move hwmodel.Move, w wish) bool {
	if w.Drain || w.Consent != ledger.Offered || w.PaybackSeconds == 0 {
		return false
	}
	worth, _ := l.worth(move)
	return worth.paybackSeconds == 0 || worth.paybackSeconds > fadedPayback*w.PaybackSeconds
}

// forsaken takes a move from or to a host on which a VM will be missing, and is set if it no longer pays.
func (l *leader) forsaken(move hwmodel.Move, w wish) bool {
	if w.Drain {
		return false
	}
	worth, _ := l.worth(move)
	return worth.paybackSeconds == 0 || w.PaybackSeconds > 0 && worth.paybackSeconds > forsakenPayback*w.PaybackSeconds
}

// replanSteps drops each step that has a matching move, and reports whether there was one.
func (l *leader) replanSteps(steps []hwmodel.Step, why string, match func(hwmodel.Move, wish) bool) bool {
	v, dropped := l.view(), map[hwmodel.VMID]bool{}
	for _, step := range steps {
		if slices.ContainsFunc(step, func(move hwmodel.Move) bool { return match(move, l.wishBehind(move)) }) {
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

func (l *leader) dropFaded(steps []hwmodel.Step) bool {
	return l.replanSteps(steps, "the traffic that was to pay for it has faded or gone elsewhere", l.faded)
}

// dropForsaken drops the moves that made room for a VM that is not coming, or were to join it.
func (l *leader) dropForsaken() bool {
	missed := l.missed
	if len(missed) == 0 {
		return false
	}
	l.missed = map[string]bool{}
	v, p := l.view(), l.plan()
	return l.replanSteps(slices.Concat(p.ready, p.offered, p.queued), "it no longer pays, since a VM that it counted on will not be there",
		func(move hwmodel.Move, w wish) bool {
			return (missed[v.hostName(move.From)] || missed[v.hostName(move.To)]) && l.forsaken(move, w)
		})
}

// whyPointless holds a step back while a move that it counts on cannot run, but may yet.
func (l *leader) whyPointless(step hwmodel.Step) string {
	v, blocked := l.view(), l.blockedMoves()
	for _, move := range step {
		for _, other := range slices.Concat(blocked[move.From], blocked[move.To]) {
			if l.countsOn(move, other) {
				return "it pays only with the move of " + v.vms[other.VM].Name + ", which cannot run now"
			}
		}
	}
	return ""
}

// countsOn takes a blocked move to a host that the first leaves or goes to.
func (l *leader) countsOn(move, blocked hwmodel.Move) bool {
	w := l.wishBehind(move)
	if other, routed := l.worth(blocked); routed {
		own, _ := l.worth(move)
		return !w.Drain && own.bundle == other.bundle
	}
	return l.forsaken(move, w)
}

// blockedMoves has, by target, the moves that are stuck, that wait to be tried again, or whose target is busy.
func (l *leader) blockedMoves() map[hwmodel.HostIndex][]hwmodel.Move {
	v, p := l.view(), l.plan()
	if p.blocked != nil {
		return p.blocked
	}
	p.blocked = map[hwmodel.HostIndex][]hwmodel.Move{}
	for _, move := range slices.Concat(p.ready...) {
		target := &v.bare.Hosts()[move.To]
		if !l.wishBehind(move).Drain && (target.Busy || slices.Contains(v.bare.VMs()[move.VM].BackedOff, target.Name)) {
			p.blocked[move.To] = append(p.blocked[move.To], move)
		}
	}
	for _, stuck := range p.stuck {
		p.blocked[stuck.To] = append(p.blocked[stuck.To], stuck.Move)
	}
	return p.blocked
}

// noteLeaver is for a VM that has stopped or was moved by hand. A dry run's plan is checked when it ends instead.
func (l *leader) noteLeaver(vm *census.VM) {
	if l.cfg.Mode != api.DryRun && int(vm.Slot) < len(l.meter.roundStart) {
		if host := l.meter.roundStart[vm.Slot].real; host != nil {
			l.missed[host.Name] = true
		}
	}
}
