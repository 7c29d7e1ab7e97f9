package brain

import (
	"fmt"
	"slices"

	"huddle/brain/internal/drain"
	"huddle/hwmodel"
	"huddle/internal/api"
)

func (l *leader) startDrain(name string) (api.Drain, error) {
	if l.describedHost(name) == nil {
		return api.Drain{}, fmt.Errorf("host %q %w; 'huddle status' lists the hosts", name, api.ErrNotFound)
	}
	if !l.draining(name) {
		state := l.ledger.EditState()
		state.Draining = append(state.Draining, name)
		// What the policy had in mind for this host is planned again, as part of the drain.
		l.dropWishes(func(w wish) bool { return w.From == name || w.To == name })
		l.log.Info("draining", "host", name)
	}
	l.planDrains()
	answer := api.Drain{Host: name, Mode: l.cfg.Mode, Stuck: l.drainStuck[name]}
	for _, move := range l.describePlan().Moves {
		if move.From == name {
			answer.Moves = append(answer.Moves, move)
		}
	}
	return answer, nil
}

func (l *leader) endDrain(name string) error {
	if !l.draining(name) {
		if l.describedHost(name) == nil {
			return fmt.Errorf("host %q %w; 'huddle status' lists the hosts", name, api.ErrNotFound)
		}
		return nil
	}
	state := l.ledger.EditState()
	state.Draining = slices.DeleteFunc(state.Draining, func(host string) bool { return host == name })
	leaving := func(w wish) bool { return w.Drain && w.From == name }
	wishes := l.wishes()
	if first := slices.IndexFunc(wishes, leaving); first >= 0 {
		// What the policy has planned since takes the drain's moves as made.
		l.rounds.outdated = l.rounds.deciding
		l.replan("it counted on the drain of "+name, func(w wish) bool { return w.Serial > wishes[first].Serial })
	}
	l.dropWishes(leaving)
	delete(l.drainStuck, name)
	l.log.Info("no longer draining", "host", name)
	return nil
}

func (l *leader) dropWishes(match func(wish) bool) {
	l.cached = nil
	for _, w := range l.wishes() {
		if match(w) {
			l.withdraw(w.vm)
		}
	}
}

// drainBase is the cluster that a drain starts from. The policy's moves may wait for hours, so a drain
// neither counts on them nor leaves them room; the policy plans again around it.
func (l *leader) drainBase() *hwmodel.Cluster {
	p := l.plan()
	if l.cfg.Mode == api.DryRun {
		return p.end
	}
	cluster := p.start.Clone()
	for _, move := range slices.Concat(slices.Concat(p.ready, p.offered, p.queued)...) {
		if l.isDrain(cluster.VMs()[move.VM].ID) {
			cluster.Place(move.VM, move.To)
		}
	}
	return cluster
}

// planDrains wishes away whatever the plan so far leaves on a draining host.
func (l *leader) planDrains() {
	l.drainStuck = map[string][]api.Stuck{}
	for _, name := range l.ledger.State.Draining {
		v, end := l.view(), l.drainBase()
		host, known := end.FindHost(name)
		if !known || len(end.Guests(host)) == 0 {
			continue
		}
		var links []drain.Link
		for link := range l.links() {
			if (end.HostOf(link.a) == host || end.HostOf(link.b) == host) && end.Attracts(link.a, link.b) {
				links = append(links, drain.Link{A: link.a, B: link.b, Rate: float64(link.rate)})
			}
		}
		moves, stuck := drain.Plan(end, host, links)
		for _, s := range stuck {
			if vm := v.vms[s.VM]; len(vm.Copies) > 0 {
				l.drainStuck[name] = append(l.drainStuck[name], api.Stuck{VM: vm.Name, Reason: s.Reason})
			}
		}
		if len(moves) > 0 && l.cfg.Mode != api.DryRun {
			l.dropWishes(func(w wish) bool { return !w.Drain && l.taskOf(w.vm) == nil })
		}
		var steps []hwmodel.Step
		for _, move := range moves {
			steps = append(steps, hwmodel.Step{move})
		}
		l.wishFor(steps, true)
	}
}
