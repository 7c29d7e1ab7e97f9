package agent

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"slices"
	"sync/atomic"

	"huddle/internal/wire"
	"huddle/migrate"
)

// order is one that this boot has seen.
type order struct {
	wire.Order
	status wire.OrderStatus
	// log names the order and its VM.
	log *slog.Logger
	// job is the latest progress, written by the goroutine that does the work.
	job atomic.Pointer[migrate.Job]
	// shownBy is the first look that began after it ended.
	shownBy uint64
	// forgottenAt is the last ticket issued when an Ack said to forget it, or zero. It is then no longer
	// reported, but is kept while any ticket lives that a repeat could quote.
	forgottenAt uint64
}

// ending is the last word of the goroutine that carried out an order.
type ending struct {
	order  *order
	status wire.OrderStatus
}

// takeOrder returns an error for an order that gets no status. A stale one must not: reports have
// promised that it never will, and it may be the replay of one that was carried out and forgotten.
func (a *Agent) takeOrder(ctx context.Context, message []byte) error {
	given, err := wire.DecodeOrder(message, a.config.BrainKeys)
	if err != nil {
		return err
	}
	if given.Host != a.config.Name {
		return fmt.Errorf("order %s is for %s", given.ID, given.Host)
	}
	termErr := a.hearTerm(given.Term)
	a.orders = slices.DeleteFunc(a.orders, func(o *order) bool { return o.forgottenAt != 0 && o.forgottenAt < a.tickets.oldestAlive() })
	if known := a.findOrder(given.ID); known != nil {
		if known.forgottenAt == 0 {
			// The brain repeats an order when it has not seen its status.
			a.schedule.wantReport(0)
		}
		return nil
	}
	if !a.tickets.alive(given.Ticket) {
		return fmt.Errorf("order %s is stale or replayed", given.ID)
	}
	if !a.roomForOrder() {
		return fmt.Errorf("order %s is one over the limit of %d", given.ID, wire.MaxOrders)
	}
	o := &order{Order: *given, status: wire.OrderStatus{ID: given.ID, State: wire.Active}, log: a.logFor(given)}
	move, err := a.vet(given)
	a.orders = append(a.orders, o)
	a.schedule.wantReport(0)
	if err = errors.Join(termErr, err); err != nil {
		a.takeEnding(ending{o, wire.OrderStatus{State: wire.Refused, Error: err.Error()}})
		return nil
	}
	a.stats.accepted++
	o.log.Info("carrying out an order")
	a.tasks.Go(func() {
		if status := o.carryOut(ctx, a.hypervisor, move); ctx.Err() == nil {
			select {
			case a.endings <- ending{o, status}:
			case <-ctx.Done():
			}
		}
	})
	return nil
}

func (a *Agent) findOrder(id string) *order {
	if i := slices.IndexFunc(a.orders, func(o *order) bool { return o.ID == id }); i >= 0 {
		return a.orders[i]
	}
	return nil
}

// roomForOrder gives up the oldest order that is over, should no brain ever have said to forget it.
func (a *Agent) roomForOrder() bool {
	if len(a.orders) < wire.MaxOrders {
		return true
	}
	i := slices.IndexFunc(a.orders, func(o *order) bool { return a.shownOver(o) && !a.tickets.alive(o.Ticket) })
	if i >= 0 {
		a.orders = slices.Delete(a.orders, i, i+1)
	}
	return i >= 0
}

// carryOut runs in a goroutine of its own, and touches nothing of the order's but its job.
func (o *order) carryOut(ctx context.Context, hypervisor migrate.Hypervisor, move migrate.Move) wire.OrderStatus {
	move.OnProgress = func(job migrate.Job) { o.job.Store(&job) }
	var end migrate.Ending
	var err error
	switch o.Kind {
	case wire.Migrate:
		end, err = move.Run(ctx, hypervisor)
	case wire.Watch:
		end, err = move.Watch(ctx, hypervisor)
	case wire.Welcome:
		var failure error
		if end.Sent, failure = hypervisor.Welcome(ctx, o.VM, o.Autostart); failure != nil {
			end.Error = failure.Error()
		}
	}
	if err != nil {
		return wire.OrderStatus{State: wire.Refused, Error: err.Error()}
	}
	return wire.OrderStatus{State: wire.Ended, Error: end.Error, Stalled: end.Stalled, Sent: end.Sent, Remaining: end.Remaining}
}

func (a *Agent) takeEnding(end ending) {
	o := end.order
	o.status, o.shownBy = end.status, a.view.started+1
	o.status.ID, o.status.Error = o.ID, wire.Clip(o.status.Error)
	a.schedule.wantReport(0)
	switch {
	case o.status.State == wire.Refused:
		a.stats.refused++
		o.log.Warn("refused an order", "why", o.status.Error)
	case o.status.Error != "":
		o.log.Warn("an order ended with an error", "error", o.status.Error)
	default:
		o.log.Info("an order ended")
	}
}

func (a *Agent) logFor(o *wire.Order) *slog.Logger {
	name := string(o.VM)
	if inventory := a.view.inventory; inventory != nil {
		if i := slices.IndexFunc(inventory.VMs, func(vm wire.VM) bool { return vm.ID == o.VM }); i >= 0 {
			name = inventory.VMs[i].Name
		}
	}
	log := a.log.With("kind", o.Kind, "vm", name, "order", o.ID)
	if o.To != "" {
		return log.With("to", o.To)
	}
	return log
}

// shownOver reports whether the inventory in view is from after whatever the order did.
func (a *Agent) shownOver(o *order) bool {
	return o.status.State == wire.Refused || (o.status.State == wire.Ended && a.view.number >= o.shownBy)
}

func (a *Agent) statuses() []wire.OrderStatus {
	var statuses []wire.OrderStatus
	for _, o := range a.orders {
		if o.forgottenAt != 0 {
			continue
		}
		status := o.status
		if !a.shownOver(o) {
			status = wire.OrderStatus{ID: o.ID, State: wire.Active}
			if job := o.job.Load(); job != nil {
				status.Sent, status.Remaining = job.Sent, job.Remaining
			}
		}
		status.Sent, status.Remaining = min(max(status.Sent, 0), wire.MaxMemory), min(max(status.Remaining, 0), wire.MaxMemory)
		statuses = append(statuses, status)
	}
	return statuses
}

func (a *Agent) forget(ids []string) {
	for _, o := range a.orders {
		if o.forgottenAt == 0 && a.shownOver(o) && slices.Contains(ids, o.ID) {
			o.forgottenAt = a.tickets.last
		}
	}
}
