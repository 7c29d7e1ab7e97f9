package brain

import (
	"context"
	"slices"
	"time"

	"huddle/brain/internal/census"
	"huddle/brain/internal/traffic"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/policy"
)

// warmUpLimit is the longest that a new leader waits for hosts that have not reported.
const warmUpLimit = 30 * time.Second

// rounds paces the policy: one decision an interval, and one at a time.
type rounds struct {
	decider *decider
	decided chan decision
	// warm is set once the first reports are in.
	warm                 bool
	lastEnd, lastAsked   time.Time
	deciding, fellBehind bool
	// outdated is set if the decision under way rests on settings, tenants or a drain that have since changed.
	outdated bool

	count int64
	last  decision
	// droppedPairs is the count at the end of the last round, and droppedPairsAt when it last rose.
	droppedPairs   int64
	droppedPairsAt time.Time
}

func newRounds(b *Brain, now time.Time) rounds {
	return rounds{
		decider: &decider{newPolicy: b.newPolicy, record: b.deps.Record, log: b.deps.Log},
		decided: make(chan decision, 1),
		lastEnd: now, lastAsked: now,
	}
}

func (l *leader) maybeEndRound() {
	// Approvals, drains and moves that were waiting need not sit out a long first interval.
	l.rounds.warm = l.rounds.warm || l.now.Sub(l.began) >= warmUpLimit
	// Half a tick of slack keeps jitter from making a round a whole tick longer.
	if l.now.Sub(l.rounds.lastEnd) < l.cfg.Interval.Duration()-l.tick()/2 || !l.warmUp() {
		return
	}
	l.retryParked()
	l.meterRound(l.now.Sub(l.rounds.lastEnd))
	l.rounds.lastEnd = l.now
	if dropped := l.pairsDropped(); dropped != l.rounds.droppedPairs {
		l.rounds.droppedPairs, l.rounds.droppedPairsAt = dropped, l.now
	}
	l.forgetTheGone()
	l.reviewWishes()
	l.planDrains()
	if l.rounds.deciding {
		l.rounds.fellBehind = true
	} else if len(l.view().hosts) > 0 {
		l.askPolicy()
	}
}

func (l *leader) warmUp() bool {
	l.rounds.warm = l.rounds.warm || !l.lacksFirstReports()
	return l.rounds.warm
}

func (l *leader) lacksFirstReports() bool {
	return slices.ContainsFunc(l.census.Hosts(), func(host *census.Host) bool { return host.AsOf.IsZero() })
}

func (l *leader) forgetTheGone() {
	hosts := l.view().hosts
	gone := l.census.Expire(l.now, func(vm *census.VM) bool { return l.openFlight(vm.ID) != nil })
	slots := l.census.Slots()
	if len(gone) > 0 {
		l.pairs.Forget(func(slot int32) bool { return slots[slot] == nil })
	}
	for _, vm := range gone {
		l.noteLeaver(vm)
		l.meter.roundStart[vm.Slot] = whereabouts{}
	}
	// Until every remembered host is back, a note may be that of a VM which has yet to be reported.
	if l.now.Sub(l.began) >= warmUpLimit {
		for vm := range l.ledger.Notes {
			if l.census.VM(vm) == nil && l.openFlight(vm) == nil {
				l.dropWish(vm)
				l.ledger.DropNote(vm)
			}
		}
	}
	for name := range l.contact.prompted {
		if l.census.Host(name) == nil {
			delete(l.contact.prompted, name)
		}
	}
	if len(gone) > 0 || slices.ContainsFunc(hosts, func(host *census.Host) bool { return l.census.Host(host.Name) != host }) {
		l.cached = nil
	}
}

func (l *leader) askPolicy() {
	v := l.view()
	q := question{
		now: l.now, elapsed: l.now.Sub(l.rounds.lastAsked), spec: l.policySpec(),
		cluster: l.intended(), flows: l.rounds.last.spareFlows[:0], wantSnapshot: l.checkpointDue(),
	}
	l.pairs.TakeUndecided(func(pair traffic.Pair, bytes hwmodel.Bytes) {
		q.flows = append(q.flows, policy.Flow{A: v.index[pair.A], B: v.index[pair.B], Bytes: bytes})
	})
	l.rounds.lastAsked, l.rounds.deciding, l.rounds.outdated = l.now, true, false
	decider, decided := l.rounds.decider, l.rounds.decided
	go func() { decided <- decider.decide(q) }()
}

// intended is the cluster as the policy is to see it: with the whole plan carried out.
func (l *leader) intended() *hwmodel.Cluster {
	v, end := l.view(), l.plan().end
	vms := slices.Clone(end.VMs())
	for i := range vms {
		vms[i].StartsOn = v.hostName(end.HostOf(hwmodel.VMIndex(i)))
		note := l.ledger.Notes[vms[i].ID]
		switch {
		case note == nil:
		case l.cfg.Mode == api.DryRun:
			vms[i].Cooldown = max(vms[i].Cooldown, note.DryRunCooldown.Until.Sub(l.now))
		case note.Wish != nil && l.cfg.Mode == api.Approve:
			vms[i].Cooldown = max(l.cfg.Moves.Cooldown.Duration(), l.cfg.Interval.Duration())
		case note.Wish != nil:
			vms[i].Cooldown = max(vms[i].Cooldown, l.cfg.Moves.Cooldown.Duration())
		}
	}
	cluster := l.newCluster(end.Hosts(), vms)
	l.holdUnsettledRoom(v, cluster)
	return cluster
}

func (l *leader) onDecision(ctx context.Context, d decision) {
	l.adopt(d)
	l.flush(ctx, commitsPerTick)
	if d.snapshot != nil {
		l.saveCheckpoint(ctx, d.snapshot)
	}
	l.execute(ctx)
}

func (l *leader) adopt(d decision) {
	l.rounds.deciding, l.rounds.last = false, d
	l.rounds.count++
	if d.took < l.cfg.Interval.Duration() {
		l.rounds.fellBehind = false
	}
	for _, skipped := range d.skipped {
		l.noteSkipped(skipped, skipped.Detail)
	}
	if len(d.steps) == 0 || l.rounds.outdated {
		return
	}
	// The cluster has gone on while the policy thought. A step stands only if its VMs have not.
	end := l.plan().end
	var steps []hwmodel.Step
	for _, wanted := range d.steps {
		var step hwmodel.Step
		for _, move := range wanted {
			if found, known := findMove(end, move); known && end.HostOf(found.VM) == found.From {
				step = append(step, found)
			}
		}
		if len(step) == len(wanted) {
			steps = append(steps, step)
		}
	}
	l.wishFor(steps, false)
}

func findMove(cluster *hwmodel.Cluster, move api.Move) (hwmodel.Move, bool) {
	vm, vmKnown := cluster.FindVM(move.UUID)
	from, fromKnown := cluster.FindHost(move.From)
	to, toKnown := cluster.FindHost(move.To)
	return hwmodel.Move{VM: vm, From: from, To: to, Reason: move.Reason}, vmKnown && fromKnown && toKnown
}
