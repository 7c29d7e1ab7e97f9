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
	"huddle/internal/wire"
)

// progressInterval is how often a source is asked how a migration goes.
const progressInterval = 2 * time.Second

// flight is a move from its order until its target has welcomed the VM.
type flight struct {
	*ledger.Move
	// orderedAt is no earlier than the order was sent.
	orderedAt time.Time
	// mayOrder is set only in the term that stored the order. A later one finds out, and repeats nothing.
	mayOrder bool
	// overAt is when the source first showed that the order can do no more.
	overAt time.Time
	// unclearSince is when a host that the outcome depends on fell out of touch.
	unclearSince time.Time
	lastSent     time.Time
}

func (f *flight) inDoubt() bool { return f.State == api.InDoubt }

func (l *leader) anyFlight(vm hwmodel.VMID) *flight {
	return l.findFlight(func(f *flight) bool { return f.UUID == vm })
}

func (l *leader) openFlight(vm hwmodel.VMID) *flight {
	return l.findFlight(func(f *flight) bool { return f.UUID == vm && f.Open() })
}

func (l *leader) flightOf(task *ledger.Task) *flight {
	return l.findFlight(func(f *flight) bool { return f.Task == task.Serial && f.Open() })
}

func (l *leader) findFlight(match func(*flight) bool) *flight {
	if i := slices.IndexFunc(l.flights, match); i >= 0 {
		return l.flights[i]
	}
	return nil
}

// mayBeMigrating reports whether an open flight still counts against the limits. One that is in doubt
// only because its source is out of touch does: until its deadline, or while its target sees it going on.
func (l *leader) mayBeMigrating(f *flight) bool {
	vm, target := l.census.VM(f.UUID), l.census.Host(f.To)
	if !f.inDoubt() || !f.overAt.IsZero() || vm == nil || target == nil {
		return !f.inDoubt()
	}
	return l.now.Sub(f.Started) < l.deadline(vm.Memory) || target.Unsure(l.now) == "" && vm.StateOn(target) == wire.Incoming
}

// needsStatus reports whether an agent should go on reporting an order that has ended.
func (l *leader) needsStatus(host *census.Host, boot string, status wire.OrderStatus) bool {
	return slices.ContainsFunc(l.flights, func(f *flight) bool {
		if !f.Open() {
			return f.To == host.Name && f.welcomeID() == status.ID
		}
		// A later boot's refusal is of a late order or of a watch, and says nothing of the migration.
		return f.From == host.Name && f.ID == status.ID && (status.State != wire.Refused || boot == f.Ticket.Boot)
	})
}

func (l *leader) followFlights(ctx context.Context) {
	for _, f := range l.flights {
		if f.Open() {
			l.follow(f)
		}
		if !f.Open() && f.Welcomes > 0 && l.flush(ctx, 0) {
			l.welcome(f)
		}
	}
	l.flights = slices.DeleteFunc(l.flights, func(f *flight) bool { return !f.Open() && f.Welcomes == 0 })
}

func (l *leader) follow(f *flight) {
	source, target, vm := l.census.Host(f.From), l.census.Host(f.To), l.census.VM(f.UUID)
	if source == nil || target == nil || vm == nil {
		if l.now.Sub(l.began) > warmUpLimit {
			l.followStranger(f, source, target)
		}
		return
	}
	l.contact.awaited[source], l.contact.awaited[target] = true, true
	seen := l.sight(f, source, target, vm.StateOn(source), vm.StateOn(target))
	state, detail := seen.judge(f.From, f.To)
	if seen.status.Sent > 0 {
		f.SentBytes = seen.status.Sent
		f.Progress = float64(seen.status.Sent) / float64(seen.status.Sent+seen.status.Remaining)
	}
	switch {
	// Two reports are never of quite the same moment, so a doubt must last a little to be one.
	case state == api.Running || state == api.InDoubt && !f.inDoubt() && l.now.Sub(f.overAt) < wire.TicketLife:
		l.press(f, seen, source, target, vm)
	case state == api.InDoubt:
		l.setDoubt(f, api.InDoubt, detail)
	default:
		l.land(f, state, detail, seen)
	}
}

// followStranger deals with a stored move of a VM or a host that no report or checkpoint has named.
func (l *leader) followStranger(f *flight, source, target *census.Host) {
	if source == nil || target == nil || source.Unsure(l.now) != "" || target.Unsure(l.now) != "" {
		if l.now.Sub(f.Started) < census.HostMemory {
			l.setDoubt(f, api.InDoubt, fmt.Sprintf("%s and %s have not both reported since the brain started", f.From, f.To))
			return
		}
	}
	l.land(f, api.Gone, "no host lists it any more", sighting{})
}

func (l *leader) sight(f *flight, source, target *census.Host, onSource, onTarget wire.VMState) sighting {
	s := sighting{
		onSource: onSource, onTarget: onTarget,
		sourceUnsure: source.Unsure(l.now), targetUnsure: target.Unsure(l.now),
		sameBoot: source.Report.Ticket.Boot == f.Ticket.Boot,
	}
	s.status, s.hasStatus = source.Order(f.ID)
	if !s.sameBoot && s.status.State == wire.Refused {
		s.status, s.hasStatus = wire.OrderStatus{}, false
	}
	switch {
	case s.sourceUnsure != "" || onSource == wire.Outgoing:
	case s.hasStatus:
		s.over = s.status.State != wire.Active
	case s.sameBoot:
		s.over = source.Report.OrdersFrom > f.Ticket.Seq
	default:
		// What the last boot asked of libvirt just before it died has shown by now.
		s.over = source.AsOf.After(f.orderedAt.Add(wire.TicketLife))
	}
	if !s.over {
		f.overAt = time.Time{}
	} else if f.overAt.IsZero() {
		f.overAt = l.now
	}
	s.targetCaughtUp = s.over && s.targetUnsure == "" && !target.AsOf.Before(f.overAt)
	return s
}

// press does what may bring a flight with no outcome yet closer to one.
func (l *leader) press(f *flight, s sighting, source, target *census.Host, vm *census.VM) {
	l.noteSilence(f, s, source)
	l.prompt(source, max(l.tick(), min(progressInterval, l.cfg.Interval.Duration())))
	if s.over {
		l.promptSince(target, f.overAt)
	}
	if s.hasStatus || s.sourceUnsure != "" || l.now.Sub(f.lastSent) < l.tick() {
		return
	}
	switch {
	case s.sameBoot && !s.over && f.mayOrder && l.mayMigrate():
		l.orderMigration(f, source)
	// Someone else's migration of this VM would not be arriving at our target.
	case !s.sameBoot && s.onSource == wire.Outgoing && (s.onTarget == wire.Incoming || s.targetUnsure != ""):
		if l.haveFreshNews(source) {
			f.lastSent = l.now
			l.sendOrder(source, l.migrationOrder(f, wire.Watch, source.Report.Ticket, vm.Memory))
		}
	}
}

func (l *leader) noteSilence(f *flight, s sighting, source *census.Host) {
	host, why := f.From, s.sourceUnsure
	if why == "" && s.over {
		host, why = f.To, s.targetUnsure
	}
	switch {
	case why == "":
		f.unclearSince = time.Time{}
		if !s.over {
			l.setDoubt(f, api.Running, "")
		}
	case f.unclearSince.IsZero():
		f.unclearSince = l.now
	case l.now.Sub(f.unclearSince) > max(source.Patience(), warmUpLimit):
		l.setDoubt(f, api.InDoubt, fmt.Sprintf("the outcome cannot be told until %s is back: %s", host, why))
	}
}

func (l *leader) setDoubt(f *flight, state api.MoveState, detail string) {
	if f.State != state || f.Detail != detail {
		f.State, f.Detail, l.cached = state, detail, nil
		l.ledger.PutMove(f.Move)
	}
}

// orderMigration can be repeated, since an agent acts on each order once.
func (l *leader) orderMigration(f *flight, source *census.Host) {
	f.lastSent = l.now
	l.contact.awaited[source] = true
	l.sendOrder(source, l.migrationOrder(f, wire.Migrate, f.Ticket, l.census.VM(f.UUID).Memory))
}

func (l *leader) migrationOrder(f *flight, kind wire.OrderKind, ticket wire.Ticket, memory hwmodel.Bytes) wire.Order {
	limits := l.cfg.Moves
	return wire.Order{
		ID: f.ID, Kind: kind, Ticket: ticket, VM: f.UUID, To: f.To,
		Bandwidth: limits.Bandwidth.Bytes(), Deadline: l.deadline(memory), Stall: limits.Stall.Duration(), AutoConverge: limits.AutoConverge,
	}
}
