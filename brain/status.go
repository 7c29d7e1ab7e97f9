package brain

import (
	"cmp"
	"fmt"
	"slices"

	"huddle/brain/internal/census"
	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/release"
)

func (l *leader) status() api.Status {
	state, last, p := &l.ledger.State, &l.rounds.last, l.plan()
	status := api.Status{
		Brain: l.cfg.Name, Release: release.Version, Leading: true, Leader: l.cfg.Name, Term: l.lease.Term(),
		Mode: l.cfg.Mode, Policy: l.cfg.Policy, PolicyNote: last.description.Note,
		Holds: l.stops(), Paused: state.Paused || l.resting(), Alerts: l.alerts(), Traffic: l.traffic(),
		Moves: api.Moves{Planned: state.Planned, Done: state.Done, Failed: state.Failed},
		VMs:   len(l.view().vms),
		Pairs: l.pairs.Len(), PairLimit: l.cfg.MaxPairs, PairsDropped: l.pairsDropped(),
		Decisions: l.rounds.count, DecisionSeconds: last.took.Seconds(),
	}
	if why := l.whyUnmeasured(); why != "" {
		status.Holds = append(status.Holds, why)
	}
	if !l.rounds.warm && l.lacksFirstReports() {
		status.Holds = append(status.Holds, "the brain has just started, and waits for the hosts' reports")
	} else if !l.rounds.warm {
		status.Holds = append(status.Holds, "the brain has just started, and gives other hosts up to "+api.Span(warmUpLimit.Seconds())+" to join")
	}
	if why := l.whyPaced(1); why != "" && l.cfg.Mode != api.DryRun {
		status.Holds = append(status.Holds, why+"; a drain does not wait for that")
	}
	for _, move := range l.underWay() {
		switch move.State {
		case api.Planned:
			status.Moves.Waiting++
		case api.Running:
			status.Moves.Running++
		}
	}
	for _, step := range slices.Concat(p.ready, p.offered) {
		status.Moves.Waiting += len(step)
	}
	for _, host := range l.census.Hosts() {
		status.Hosts = append(status.Hosts, l.describeHost(host))
	}
	inState := func(state api.HostState) bool {
		return slices.ContainsFunc(status.Hosts, func(host api.Host) bool { return host.State == state })
	}
	if inState(api.HostBusy) && !inState(api.HostReady) {
		status.Holds = append(status.Holds, fmt.Sprintf("no host takes VMs, since their CPUs are busier than hosts.busy_above, %v", l.cfg.Hosts.BusyAbove))
	}
	return status
}

func (l *leader) pairsDropped() int64 {
	return l.pairs.Dropped + l.rounds.last.description.PairsDropped
}

func (l *leader) describeHost(host *census.Host) api.Host {
	model, capture := l.modelHost(host), host.Report.Capture
	described := api.Host{
		Name: host.Name, State: api.HostReady, Note: model.Frozen, VMs: len(host.Inventory.VMs),
		Cores: model.Cores, SpareCores: model.SpareCores, Memory: model.Memory, CPUBusy: host.Report.Busy,
		Engine: capture.Engine, EngineNote: capture.Fallback, DroppedFrames: capture.DroppedFrames, LastReport: host.Heard,
	}
	if !host.Described && len(host.Members) > 0 {
		described.Cores, described.SpareCores = host.Members[0].Cores, host.Members[0].SpareCores
	}
	for _, vm := range host.Inventory.VMs {
		described.UsedCores += vm.VCPUs
		described.UsedMemory += vm.Memory
	}
	switch {
	case host.Silent(l.now) && len(host.Members) < 2:
		described.State = api.HostSilent
	case model.Frozen != "":
		described.State = api.HostFrozen
	case model.Draining:
		described.State = api.HostDraining
	case model.Busy:
		described.State = api.HostBusy
	}
	if described.Note == "" && host.Report.RefusesOrders != "" {
		described.Note = "its agent would refuse orders: " + host.Report.RefusesOrders
	}
	return described
}

// underWay lists the open moves, each followed by the rest of its step.
func (l *leader) underWay() []api.Move {
	var moves []api.Move
	v := l.view()
	for i, task := range l.ledger.Tasks {
		f := l.flightOf(task)
		if f != nil {
			moves = append(moves, f.Move.Move)
			moves[len(moves)-1].Step = i + 1
		}
		for _, move := range l.rest(v, task, task.Backward) {
			if next := taskMove(v, task, move); f == nil || next.UUID != f.UUID {
				next.State, next.Step = api.Planned, i+1
				moves = append(moves, next)
			}
		}
	}
	return moves
}

func (l *leader) describePlan() api.Plan {
	p, booked := l.plan(), l.bookings()
	described := api.Plan{Mode: l.cfg.Mode, Moves: l.underWay()}
	described.ID, described.Expires = l.offer()
	described.NeedsApproval = described.ID != ""
	for i, step := range slices.Concat(p.ready, p.offered) {
		detail := ""
		if i < len(p.ready) && l.cfg.Mode != api.DryRun {
			if detail = l.whyWaiting(step, booked); detail == "" {
				detail = l.whyPointless(step)
			}
		}
		for _, move := range step {
			planned := l.describePlanned(move)
			planned.Step, planned.Detail = len(l.ledger.Tasks)+i+1, detail
			described.Moves = append(described.Moves, planned)
		}
	}
	for _, move := range described.Moves {
		described.Saving += move.Saving
		described.CostBytes += move.CostBytes
	}
	described.PaybackSeconds = paybackSeconds(float64(described.CostBytes), float64(described.Saving))
	described.Skipped = l.describeSkipped()
	return described
}

func (l *leader) describeSkipped() []api.Move {
	var skipped []api.Move
	p := l.plan()
	add := func(move api.Move, why string) {
		move.State, move.Detail = api.Skipped, why
		skipped = append(skipped, move)
	}
	whyQueued := "it comes with the next plan"
	if len(p.offered) == 0 {
		whyQueued += fmt.Sprintf(", which is offered once the policy has added nothing for %s", api.Span(quietRounds*l.cfg.Interval.Duration().Seconds()))
	}
	for _, move := range slices.Concat(p.queued...) {
		add(l.describePlanned(move), whyQueued)
	}
	for _, stuck := range p.stuck {
		add(l.describe(stuck.Move, appraisal{}), p.end.Explain(stuck.Refusal))
	}
	for _, s := range slices.Backward(l.skipped) {
		if vm := l.census.VM(s.UUID); vm != nil && vm.Host.Name != s.To && l.wishOf(s.UUID) == nil && l.now.Sub(s.at) < l.cfg.Moves.PlanExpiry.Duration() {
			skipped = append(skipped, s.Move)
		}
	}
	return skipped
}

func (l *leader) history(limit int) []api.Move {
	ended := slices.DeleteFunc(slices.Clone(l.ledger.Moves), (*ledger.Move).Open)
	slices.SortFunc(ended, func(a, b *ledger.Move) int { return cmp.Or(b.Ended.Compare(a.Ended), cmp.Compare(b.Serial, a.Serial)) })
	moves := make([]api.Move, max(0, min(limit, len(ended))))
	for i := range moves {
		moves[i] = ended[i].Move
	}
	return moves
}

// baseline is the cluster with each VM at home, and without what holds a VM or a host only for now.
func (l *leader) baseline() *hwmodel.Cluster {
	v := l.view()
	hosts, vms := slices.Clone(v.bare.Hosts()), slices.Clone(v.bare.VMs())
	for i := range hosts {
		hosts[i].Frozen, hosts[i].Draining, hosts[i].Busy = "", false, false
	}
	for i, vm := range v.vms {
		vms[i].StartsOn, vms[i].Unmovable, vms[i].Cooldown, vms[i].BackedOff = l.homeOf(vm).Name, vm.Unmovable, 0, nil
	}
	return l.newCluster(hosts, vms)
}
