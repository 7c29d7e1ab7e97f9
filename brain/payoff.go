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

// payback is that of a move of the policy at the present rates. A drain's moves happen anyway, so they count as made.
func (l *leader) payback(move hwmodel.Move) float64 {
	p := l.plan()
	if len(l.ledger.State.Draining) == 0 {
		return l.describePlanned(move).PaybackSeconds
	}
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
	return p.besideDrains[move.VM].paybackSeconds
}

// faded is set for a move on offer, or left from a dry run, that the rates once spoke for and no longer do.
// Other moves expire soon enough, and must ride out a lull: they may be waiting for the quiet hours.
func (l *leader) faded(move hwmodel.Move, w wish) bool {
	if w.Drain || w.Consent != ledger.Offered || w.PaybackSeconds == 0 {
		return false
	}
	payback := l.payback(move)
	return payback == 0 || payback > fadedPayback*w.PaybackSeconds
}

// forsaken is set for a move that no longer pays without a VM that was to be on a host which it leaves or goes to.
func (l *leader) forsaken(move hwmodel.Move, w wish, host string) bool {
	if v := l.view(); w.Drain || host != v.hostName(move.From) && host != v.hostName(move.To) {
		return false
	}
	payback := l.payback(move)
	return payback == 0 || w.PaybackSeconds > 0 && payback > forsakenPayback*w.PaybackSeconds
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
			return slices.ContainsFunc([]string{v.hostName(move.From), v.hostName(move.To)},
				func(host string) bool { return missed[host] && l.forsaken(move, w, host) })
		})
}

// whyPointless holds a step back while a move that it pays back with is stuck, but may yet run.
func (l *leader) whyPointless(step hwmodel.Step) string {
	v := l.view()
	for _, stuck := range l.plan().stuck {
		for _, move := range step {
			if l.forsaken(move, l.wishBehind(move), v.hostName(stuck.To)) {
				return "it pays only with the move of " + v.vms[stuck.VM].Name + ", which cannot run now"
			}
		}
	}
	return ""
}

// noteLeaver is for a VM that has stopped or was moved by hand. A dry run's plan is checked when it ends instead.
func (l *leader) noteLeaver(vm *census.VM) {
	if l.cfg.Mode != api.DryRun && int(vm.Slot) < len(l.meter.roundStart) {
		if host := l.meter.roundStart[vm.Slot].real; host != nil {
			l.missed[host.Name] = true
		}
	}
}
