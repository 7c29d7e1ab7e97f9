package brain

import (
	"context"
	"slices"

	"huddle/brain/internal/census"
	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/api"
)

// mendingPatience is for how many retry intervals a half-done step may be refused both ways before it is left so.
const mendingPatience = 20

func (l *leader) taskOf(vm hwmodel.VMID) *ledger.Task {
	for _, task := range l.ledger.Tasks {
		if slices.ContainsFunc(task.Moves, func(move api.Move) bool { return move.UUID == vm }) {
			return task
		}
	}
	return nil
}

// rest is what it takes to finish a task, or to take it back. How far it has come is read from
// where its VMs are, so it holds after a crash and after moves by hand.
func (l *leader) rest(v *view, task *ledger.Task, backward bool) hwmodel.Step {
	var step hwmodel.Step
	for _, planned := range task.Moves {
		move, known := findMove(v.bare, planned)
		if backward {
			move.From, move.To, move.Reason = move.To, move.From, "takes back a step whose rest could not be done"
		}
		if known && v.bare.HostOf(move.VM) == move.From && (len(v.vms[move.VM].Copies) > 0 || l.openFlight(planned.UUID) != nil) {
			step = append(step, move)
		}
	}
	if backward {
		slices.Reverse(step)
	}
	return step
}

// midTask is the real cluster as the rest of a task finds it.
func midTask(v *view, task *ledger.Task) *hwmodel.Cluster {
	cluster := v.real.Clone()
	settleAsBefore(cluster, task)
	return cluster
}

// settleAsBefore lets a task's hosts be as full as when it began and no fuller. A host that it has
// overfilled must not pass for one that was over its limit anyway.
func settleAsBefore(cluster *hwmodel.Cluster, task *ledger.Task) {
	for name, load := range task.Before {
		if host, known := cluster.FindHost(name); known {
			cluster.SettleAt(host, hwmodel.Load(load))
		}
	}
}

// holdRoom keeps other moves from the room that the rest of a task needs.
func (l *leader) holdRoom(v *view, cluster *hwmodel.Cluster, task *ledger.Task) {
	settleAsBefore(cluster, task)
	for _, move := range l.rest(v, task, task.Backward) {
		cluster.Reserve(move.VM, move.To)
	}
}

// suspended is set for a task that waits for a migration in doubt, which may take days.
func (l *leader) suspended(task *ledger.Task) bool {
	f := l.flightOf(task)
	return f != nil && f.inDoubt()
}

// holdUnsettledRoom is for a cluster in which the tasks under way have ended: it counts what may not end soon.
func (l *leader) holdUnsettledRoom(v *view, cluster *hwmodel.Cluster) {
	l.reserveOtherCopies(v, cluster, (*flight).inDoubt)
	for _, task := range l.ledger.Tasks {
		if l.suspended(task) {
			l.holdRoom(v, cluster, task)
		}
	}
}

// bent reports whether the task has left a host overfilled or a together group apart.
func (l *leader) bent(v *view, task *ledger.Task) bool {
	if len(l.rest(v, task, true)) == 0 {
		return false
	}
	cluster := midTask(v, task)
	for name := range task.Before {
		if host, known := cluster.FindHost(name); known && v.listedLoad(host).Cores > cluster.Ceiling(host).Cores {
			return true
		}
	}
	for _, party := range task.Parties {
		hosts := map[*census.Host]bool{}
		for _, id := range party {
			if vm := l.census.VM(id); vm != nil && len(vm.Copies) > 0 {
				hosts[vm.Host] = true
			}
		}
		if len(hosts) > 1 {
			return true
		}
	}
	return false
}

// continueTask starts a task's next move or ends it. It reports whether the task is being mended,
// which comes before any other move.
func (l *leader) continueTask(ctx context.Context, task *ledger.Task) (mending bool) {
	if f := l.flightOf(task); f != nil {
		return task.Failures > 0 && !f.inDoubt() && !l.failsBothWays(task)
	}
	if len(task.Moves) == 1 {
		l.endTask(task)
		return false
	}
	refusedSince, wasRefused := l.refusedSince[task]
	delete(l.refusedSince, task)
	if l.awaitsHost(task) {
		// Nothing can be told or done until the host is back, and the rest of the cluster need not wait for that.
		return false
	}
	v := l.view()
	bent := l.bent(v, task)
	if len(l.rest(v, task, task.Backward)) == 0 || !bent && (task.Failures > 0 || task.Backward) {
		l.endTask(task)
		return false
	}
	if !l.mayMigrate() {
		return false
	}
	if !wasRefused {
		refusedSince = l.now
	}
	refusedFor, retryAfter := l.now.Sub(refusedSince), l.cfg.Moves.RetryAfter.Duration()
	next, allowed := l.nextMove(v, task, bent && refusedFor >= retryAfter)
	switch {
	case !allowed && !bent:
		l.endTask(task)
	case !allowed && refusedFor > mendingPatience*retryAfter:
		l.log.Warn("a step is left half done, since it can be neither finished nor taken back", "hosts", hostsOf(task.Moves))
		l.endTask(task)
	case !allowed:
		l.refusedSince[task] = refusedSince
	case l.mayContinue(task, next) && l.haveFreshNews(l.census.Host(next.From), l.census.Host(next.To)):
		l.launch(ctx, task, next)
	}
	return allowed && (task.Failures > 0 || task.Backward) && !l.failsBothWays(task)
}

// failsBothWays is set for a step that has used its attempts forwards and backwards. It goes on trying,
// ever more rarely, but no longer holds up the rest of the cluster.
func (l *leader) failsBothWays(task *ledger.Task) bool {
	return task.Failures >= 2*l.cfg.Moves.Attempts
}

func (l *leader) awaitsHost(task *ledger.Task) bool {
	return slices.ContainsFunc(hostsOf(task.Moves), func(name string) bool {
		if host := l.census.Host(name); host != nil {
			return l.modelHost(host).Frozen != ""
		}
		return l.now.Sub(task.LastEnded) < census.HostMemory
	})
}

// nextMove asks the gate about the whole rest of a task. If that is refused, it may turn the task round.
func (l *leader) nextMove(v *view, task *ledger.Task, mayTurn bool) (api.Move, bool) {
	cluster := midTask(v, task)
	for _, backward := range [...]bool{task.Backward, !task.Backward} {
		step := l.rest(v, task, backward)
		if len(step) == 0 || backward != task.Backward && !mayTurn || !cluster.CheckStep(step, hwmodel.Unpaced).OK() {
			continue
		}
		l.turn(task, backward)
		return taskMove(v, task, step[0]), true
	}
	return api.Move{}, false
}

// taskMove words a move of a task's rest: forwards, as it was appraised when the task began.
func taskMove(v *view, task *ledger.Task, move hwmodel.Move) api.Move {
	if task.Backward {
		return nameMove(v.bare, move)
	}
	return task.Moves[slices.IndexFunc(task.Moves, func(m api.Move) bool { return m.UUID == v.vms[move.VM].ID })]
}

func (l *leader) turn(task *ledger.Task, backward bool) {
	if task.Backward == backward {
		return
	}
	task.Backward, l.cached = backward, nil
	l.ledger.PutTask(task)
	for _, move := range task.Moves {
		l.dropWish(move.UUID)
	}
}

// mayContinue overlooks the hours and the hourly limit: a step that has begun is finished.
func (l *leader) mayContinue(task *ledger.Task, next api.Move) bool {
	running, onEither := 0, 0
	for _, f := range l.flights {
		if f.Open() && l.mayBeMigrating(f) {
			running++
			if f.From == next.From || f.To == next.From || f.From == next.To || f.To == next.To {
				onEither++
			}
		}
	}
	limits := l.cfg.Moves
	return l.mayMigrate() && !l.now.Before(task.RetryAt) && l.anyFlight(next.UUID) == nil &&
		running < limits.PerCluster && onEither < limits.PerHost
}

func (l *leader) endTask(task *ledger.Task) {
	l.ledger.DropTask(task)
	l.cached = nil
}
