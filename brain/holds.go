package brain

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/wire"
)

func (l *leader) mayMigrate() bool { return l.cfg.Mode != api.DryRun && len(l.stops()) == 0 }

// stops are the reasons, the mode aside, why no migration at all may start, not even the second half of a swap.
func (l *leader) stops() []string {
	var stops []string
	if l.ledger.State.Paused {
		stops = append(stops, "moves are paused; 'huddle resume' ends that")
	}
	if l.resting() {
		stops = append(stops, l.restMessage())
	}
	if fault := l.storeFault(); fault != nil {
		stops = append(stops, "the store cannot be written: "+fault.Error())
	}
	if len(l.contact.otherBrains) > 0 {
		stops = append(stops, "there is a second brain")
	}
	return stops
}

func (l *leader) resting() bool { return l.now.Before(l.ledger.State.RestUntil) }

func (l *leader) restMessage() string {
	return fmt.Sprintf("%d migrations in a row have failed, so moves are paused for another %v or until 'huddle resume'; 'huddle history' says why",
		l.cfg.Moves.FailureLimit, l.ledger.State.RestUntil.Sub(l.now).Round(time.Second))
}

func (l *leader) storeFault() error { return cmp.Or(l.commitFault, l.checkpoints.fault) }

func (l *leader) findOtherBrains() []string {
	ours := l.brain.deps.Store.Group()
	var others []string
	for _, member := range l.members {
		if member.Role == wire.Brain && member.Group != ours {
			others = append(others, string(member.ID))
		}
	}
	for _, member := range l.members {
		host := l.census.Host(member.Name)
		if len(others) == 0 && member.Role == wire.Agent && host != nil && !host.Silent(l.now) && seesOtherBrain(&host.Report) {
			others = append(others, "one that "+host.Name+" sees")
		}
	}
	return others
}

// seesOtherBrain counts groups. An agent that reports to us sees us, if perhaps under our last boot's group.
func seesOtherBrain(report *wire.Report) bool { return len(report.Brains) > 1 }

// whyPaced says why the clock keeps a step of so many moves from starting. A drain does not ask.
func (l *leader) whyPaced(moves int) string {
	limits := l.cfg.Moves
	if !limits.Hours.Allow(l.now) {
		return fmt.Sprintf("moves are allowed only at %v", limits.Hours)
	}
	used := len(l.startsOfLastHour())
	for _, task := range l.ledger.Tasks {
		used += max(0, len(task.Moves)-task.Started)
	}
	if used+min(moves, limits.PerHour) > limits.PerHour {
		return fmt.Sprintf("the last hour has used %d migrations, of %d allowed", used, limits.PerHour)
	}
	return ""
}

func (l *leader) startsOfLastHour() []time.Time {
	starts := l.ledger.State.Starts
	first, _ := slices.BinarySearchFunc(starts, l.now.Add(-time.Hour), time.Time.Compare)
	return starts[first:]
}

// deadline scales with memory, and leaves time to send that three times under the bandwidth cap.
func (l *leader) deadline(memory hwmodel.Bytes) time.Duration {
	limits := l.cfg.Moves
	seconds := limits.DeadlinePerGiB.Duration().Seconds() * max(1, float64(memory)/(1<<30))
	if limits.Bandwidth > 0 {
		seconds = max(seconds, 3*float64(memory)/float64(limits.Bandwidth))
	}
	return time.Duration(min(seconds, (7*24*time.Hour).Seconds()) * float64(time.Second))
}
