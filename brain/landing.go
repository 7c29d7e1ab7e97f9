package brain

import (
	"maps"
	"slices"
	"time"

	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/wire"
)

// longestWait bounds the cooldowns and back-offs that double.
const longestWait = 24 * time.Hour

// land records how a move ended, and what follows from that.
func (l *leader) land(f *flight, state api.MoveState, detail string, seen sighting) {
	f.State, f.Detail, f.Ended, f.Progress, f.Ticket = state, detail, l.now, 0, wire.Ticket{}
	l.cached = nil
	l.ledger.EditState().MigrationBytes += f.SentBytes
	note := l.ledger.EditNote(f.UUID)
	task := &ledger.Task{}
	if i := slices.IndexFunc(l.ledger.Tasks, func(t *ledger.Task) bool { return t.Serial == f.Task }); i >= 0 {
		task = l.ledger.Tasks[i]
		task.LastEnded = l.now
		l.ledger.PutTask(task)
	}
	switch state {
	case api.Done:
		l.succeed(f, note, task)
		l.log.Info("migration done", "vm", f.VM, "from", f.From, "to", f.To, "took", f.Ended.Sub(f.Started).Round(time.Millisecond))
	case api.Failed:
		l.fail(f, note, task, seen)
		l.log.Warn("migration failed; the VM stays where it was", "vm", f.VM, "on", f.From, "to", f.To, "cause", detail)
	default:
		l.dropWish(f.UUID)
		note.Home, note.PutOn = "", ""
		task.Failures++
		l.log.Warn("migration overtaken", "vm", f.VM, "cause", detail)
	}
	l.ledger.PutMove(f.Move)
	l.brain.deps.OnMove(f.Move.Move)
}

func (l *leader) succeed(f *flight, note *ledger.Note, task *ledger.Task) {
	state := l.ledger.EditState()
	state.Done++
	state.Failures = 0
	f.Welcomes, f.lastSent = 1, time.Time{}
	note.Cooldown, note.Stalls = l.nextCooldown(note.Cooldown), 0
	delete(note.Backoffs, f.To)
	switch {
	case task.Drain:
		// It had to leave anyway, so its old host is nothing to measure savings against.
		note.Home = ""
	case note.Home == "":
		note.Home = f.From
	}
	note.PutOn = f.To
	if note.Wish != nil && note.Wish.To == f.To {
		note.Wish = nil
	} else if note.Wish != nil {
		note.Wish.From = f.To
	}
}

func (l *leader) fail(f *flight, note *ledger.Note, task *ledger.Task, seen sighting) {
	limits, state := l.cfg.Moves, l.ledger.EditState()
	state.Failed++
	if state.Failures++; state.Failures >= limits.FailureLimit {
		state.RestUntil = l.now.Add(limits.FailurePause.Duration())
	}

	maps.DeleteFunc(note.Backoffs, func(_ string, b ledger.Backoff) bool { return l.now.Sub(b.Until) > longestWait })
	if note.Backoffs == nil {
		note.Backoffs = map[string]ledger.Backoff{}
	}
	failures := note.Backoffs[f.To].Failures + 1
	note.Backoffs[f.To] = ledger.Backoff{Until: l.now.Add(doubled(limits.RetryAfter.Duration(), failures-1)), Failures: failures}

	stalled := seen.status.Stalled
	if stalled {
		note.Stalls++
	}
	if w := note.Wish; w != nil {
		if w.Attempts++; stalled || w.Attempts >= limits.Attempts {
			l.dropWish(f.UUID)
		}
	}
	doublings := task.Failures % limits.Attempts
	if l.failsBothWays(task) {
		doublings = task.Failures - limits.Attempts
	}
	task.RetryAt = l.now.Add(doubled(limits.RetryAfter.Duration(), doublings))
	if task.Failures++; task.Serial != 0 && len(task.Moves) > 1 && (stalled || task.Failures%limits.Attempts == 0) {
		l.turn(task, !task.Backward)
	}
}

// moveCost is the configured cost, else what the VM's migrations have sent, else its memory.
// Each migration that did not converge doubles it.
func (l *leader) moveCost(memory hwmodel.Bytes, note *ledger.Note) hwmodel.Bytes {
	const highest = 1 << 56
	cost := float64(memory)
	if fixed := l.cfg.MoveCost.Bytes(); fixed > 0 {
		cost = float64(fixed)
	} else if note != nil && note.SentShare > 0 {
		cost *= note.SentShare
	}
	if note != nil {
		cost *= float64(int(1) << min(note.Stalls, 10))
	}
	return hwmodel.Bytes(min(max(1, cost*l.cfg.MoveCostFactor+0.5), highest))
}

// nextCooldown doubles for a VM that moves again soon after its last cooldown ended.
func (l *leader) nextCooldown(last ledger.Cooldown) ledger.Cooldown {
	base, streak := l.cfg.Moves.Cooldown.Duration(), 0
	if l.now.Sub(last.Until) < 2*doubled(base, last.Streak) {
		streak = last.Streak + 1
	}
	return ledger.Cooldown{Until: l.now.Add(doubled(base, streak)), Streak: streak}
}

func doubled(wait time.Duration, times int) time.Duration {
	for ; times > 0 && wait > 0 && wait < longestWait; times-- {
		wait = min(2*wait, longestWait)
	}
	return wait
}
