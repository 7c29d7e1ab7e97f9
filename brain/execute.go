package brain

import (
	"context"
	"fmt"
	"slices"
	"time"

	"huddle/brain/internal/census"
	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/api"
)

// execute takes the moves under way a little further, and starts those that may start.
func (l *leader) execute(ctx context.Context) {
	clear(l.contact.awaited)
	l.contact.newsToActOn = false
	l.followFlights(ctx)
	mending := false
	for _, task := range l.ledger.Tasks {
		mending = l.continueTask(ctx, task) || mending
	}
	if !mending && l.rounds.warm && l.mayMigrate() {
		l.startSteps(ctx)
	}
	l.flush(ctx, 0)
}

// bookings counts the tasks under way, each of which runs one migration at a time.
type bookings struct {
	total int
	on    map[string]int
	// exclusive are the hosts of steps with several moves, whose room nothing else may take in between.
	exclusive map[string]bool
	// unfinished are the hosts of such steps, also of those that wait. A single move keeps out of the room
	// held for them, but a second step might stop halfway in it.
	unfinished map[string]bool
}

func (b *bookings) book(hosts []string, moves int) {
	b.total++
	for _, host := range hosts {
		b.on[host]++
		b.exclusive[host] = b.exclusive[host] || moves > 1
	}
}

func (l *leader) bookings() *bookings {
	b := &bookings{on: map[string]int{}, exclusive: map[string]bool{}, unfinished: map[string]bool{}}
	for _, task := range l.ledger.Tasks {
		hosts := hostsOf(task.Moves)
		for _, host := range hosts {
			b.unfinished[host] = b.unfinished[host] || len(task.Moves) > 1
		}
		// A step that waits for a host to come back gives up its place, but not before a restart could be over.
		f, parked := l.flightOf(task), l.failsBothWays(task) || l.awaitsHost(task) && l.now.Sub(task.LastEnded) > warmUpLimit
		if f == nil && !parked || f != nil && l.mayBeMigrating(f) {
			b.book(hosts, len(task.Moves))
		}
	}
	return b
}

func hostsOf(moves []api.Move) []string {
	var hosts []string
	for _, move := range moves {
		hosts = append(hosts, move.From, move.To)
	}
	slices.Sort(hosts)
	return slices.Compact(hosts)
}

func (l *leader) startSteps(ctx context.Context) {
	booked := l.bookings()
	if booked.total >= l.cfg.Moves.PerCluster || !l.hasRunnableWish() {
		return
	}
	l.reviewWishes()
	// Starting a move changes the view, so the steps are taken from it by name first.
	var steps [][]api.Move
	for _, step := range l.plan().ready {
		if booked.total >= l.cfg.Moves.PerCluster {
			break
		}
		if l.whyWaiting(step, booked) != "" || l.whyPointless(step) != "" {
			continue
		}
		moves := make([]api.Move, len(step))
		for i, move := range step {
			moves[i] = l.describePlanned(move)
		}
		booked.book(hostsOf(moves), len(moves))
		steps = append(steps, moves)
	}
	// What is left of the plan is reviewed before any of it starts.
	if len(steps) > 0 && l.dropFaded(l.plan().ready) {
		return
	}
	for _, moves := range steps {
		l.startStep(ctx, moves)
	}
}

// hasRunnableWish spares an idle or a waiting brain the work of a plan.
func (l *leader) hasRunnableWish() bool {
	paced := l.whyPaced(1) != ""
	for vm, note := range l.ledger.Notes {
		w := note.Wish
		if w != nil && (w.Drain || !paced) && (l.cfg.Mode == api.Automatic || w.Consent == ledger.Approved) && l.taskOf(vm) == nil {
			return true
		}
	}
	return false
}

// whyWaiting says why a step of the plan cannot start now. It is empty if it can.
func (l *leader) whyWaiting(step hwmodel.Step, booked *bookings) string {
	v := l.view()
	if !l.isDrain(v.vms[step[0].VM].ID) {
		if why := l.whyPaced(len(step)); why != "" {
			return why
		}
	}
	for _, move := range step {
		vm := v.vms[move.VM]
		if v.real.HostOf(move.VM) != move.From || l.taskOf(vm.ID) != nil || l.anyFlight(vm.ID) != nil {
			return "the last move of " + vm.Name + " has yet to end"
		}
		for _, host := range [...]string{v.hostName(move.From), v.hostName(move.To)} {
			if n := booked.on[host]; n >= l.cfg.Moves.PerHost || booked.exclusive[host] || n > 0 && len(step) > 1 {
				return host + " is busy with another move"
			}
			if len(step) > 1 && booked.unfinished[host] {
				return host + " has a step that is half done"
			}
		}
	}
	if refusal := l.besideTasks(v).CheckStep(step, hwmodel.Strict); !refusal.OK() {
		return v.real.Explain(refusal)
	}
	return ""
}

// besideTasks is the real cluster as a new step finds it.
func (l *leader) besideTasks(v *view) *hwmodel.Cluster {
	if v.besideTasks == nil {
		v.besideTasks = v.real.Clone()
		for _, task := range slices.Backward(l.ledger.Tasks) {
			l.holdRoom(v, v.besideTasks, task)
		}
	}
	return v.besideTasks
}

func (l *leader) isDrain(vm hwmodel.VMID) bool {
	w := l.wishOf(vm)
	return w != nil && w.Drain
}

func (l *leader) startStep(ctx context.Context, moves []api.Move) {
	v := l.view()
	task := &ledger.Task{Moves: moves, Before: map[string]ledger.Load{}, Drain: l.isDrain(moves[0].UUID), LastEnded: l.now}
	var hosts []*census.Host
	for _, name := range hostsOf(moves) {
		host, _ := v.bare.FindHost(name)
		task.Before[name] = ledger.Load(v.listedLoad(host))
		hosts = append(hosts, v.hosts[host])
	}
	step := l.rest(v, task, false)
	if !l.mayMigrate() || !l.haveFreshNews(hosts...) || l.whyWaiting(step, l.bookings()) != "" {
		return
	}
	for _, move := range step {
		if party := v.bare.Party(move.VM); len(party) > 1 && party[0] == move.VM {
			ids := make([]hwmodel.VMID, len(party))
			for i, vm := range party {
				ids[i] = v.vms[vm].ID
			}
			task.Parties = append(task.Parties, ids)
		}
	}
	task.Serial = l.ledger.NextSerial()
	if !l.launch(ctx, task, moves[0]) {
		l.ledger.DropTask(task)
	}
}

// launch stores the order for a move that the gate has just allowed, and only then sends it.
func (l *leader) launch(ctx context.Context, task *ledger.Task, planned api.Move) bool {
	source, vm := l.census.Host(planned.From), l.census.VM(planned.UUID)
	move := &ledger.Move{Move: planned, Serial: l.ledger.NextSerial(), Task: task.Serial, Ticket: source.Report.Ticket, Autostart: vm.Autostart}
	move.ID, move.State, move.Started = l.moveID(move.Serial), api.Running, l.now
	l.ledger.PutMove(move)
	task.Started++
	l.ledger.PutTask(task)
	starts := l.ledger.State.Starts
	l.ledger.EditState().Starts = append(slices.Clip(l.startsOfLastHour()), l.now)
	l.cached = nil
	if !l.flush(ctx, 0) {
		l.ledger.DropMove(move)
		task.Started--
		l.ledger.EditState().Starts = starts
		return false
	}
	// The store took its time, and a report that is judged against this one must be later still.
	f := &flight{Move: move, orderedAt: time.Now(), mayOrder: true}
	l.flights = append(l.flights, f)
	l.orderMigration(f, source)
	l.log.Info("migration started", "vm", move.VM, "from", move.From, "to", move.To, "reason", move.Reason)
	l.brain.deps.OnMove(move.Move)
	return true
}

// moveID has the term in it so that it is new to agents even if the store is.
func (l *leader) moveID(serial int64) string { return fmt.Sprintf("%d-%d", l.lease.Term(), serial) }
