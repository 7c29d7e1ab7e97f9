package wire

import (
	"errors"
	"fmt"

	"huddle/hwmodel"
)

func isID[S ~string](id S) bool { return within(len(id), 1, maxID) }

func (t Ticket) valid() bool { return isID(t.Boot) && within(t.Seq, 1, maxCounter) }

func (v DirectoryVersion) valid() bool { return len(v.Epoch) <= maxID }

func (r *Report) check() error {
	if err := CheckName(r.Host); err != nil {
		return err
	}
	if err := r.checkBody(); err != nil {
		return fmt.Errorf("from %s: %w", r.Host, err)
	}
	return nil
}

func (r *Report) checkBody() error {
	switch {
	case !r.Ticket.valid() || len(r.Echo) > maxID:
		return errors.New("its ticket or echo is malformed")
	case max(r.OrdersFrom, r.Term, r.Revision) > maxCounter || !r.Directory.valid():
		return errors.New("a counter is out of range")
	case !within(r.Interval, 1, MaxInterval):
		return fmt.Errorf("its interval, %v, is out of range", r.Interval)
	case !within(r.Busy, 0, 1):
		return fmt.Errorf("its share of busy CPU, %v, is out of range", r.Busy)
	case len(r.Orders) > MaxOrders:
		return fmt.Errorf("%d orders, over the limit of %d", len(r.Orders), MaxOrders)
	case r.Inventory != nil && r.Revision == 0:
		return errors.New("its inventory has no revision")
	}
	r.RefusesOrders, r.Fault, r.Brains = Clip(r.RefusesOrders), Clip(r.Fault), clipAll(r.Brains, MaxBrains)
	r.Capture.Engine, r.Capture.Fallback = Clip(r.Capture.Engine), Clip(r.Capture.Fallback)
	for i := range r.Orders {
		status := &r.Orders[i]
		if !isID(status.ID) || !within(status.Sent, 0, maxCounter) || !within(status.Remaining, 0, maxCounter) {
			return errors.New("the status of an order is malformed")
		}
		// A state of a later version proves no end.
		if status.State != Refused && status.State != Ended {
			status.State = Active
		}
		status.Error = Clip(status.Error)
	}
	return errors.Join(r.Inventory.check(), r.Traffic.check())
}

func (inv *Inventory) check() error {
	switch {
	case inv == nil:
		return nil
	case !within(inv.CPUs, 0, int(MaxCores)) || !within(inv.Cores, 0, MaxCores) || !within(inv.SpareCores, 0, MaxCores):
		return errors.New("its CPUs or cores are out of range")
	case !within(inv.Memory, 0, MaxMemory):
		return errors.New("its memory is out of range")
	case len(inv.Offers) > maxTraits:
		return errors.New("its list of traits is too long")
	case len(inv.VMs) > MaxVMs:
		return fmt.Errorf("%d VMs, over the limit of %d", len(inv.VMs), MaxVMs)
	}
	seen := make(map[hwmodel.VMID]bool, len(inv.VMs))
	var memory hwmodel.Bytes
	for i, vm := range inv.VMs {
		if !isID(vm.ID) || seen[vm.ID] {
			return fmt.Errorf("the UUID %.40q is malformed or repeated", vm.ID)
		}
		seen[vm.ID], inv.VMs[i] = true, vm.Bounded()
		memory = memory.Plus(inv.VMs[i].Memory)
	}
	if memory > maxCounter {
		return errors.New("its VMs' memory is out of range")
	}
	return nil
}

func (t *Traffic) check() error {
	switch {
	case t == nil:
		return nil
	case !within(t.Batch, 1, maxCounter) || !within(t.Span, 0, maxSpan):
		return errors.New("the number or span of its traffic is out of range")
	case len(t.Senders) > MaxVMs:
		return fmt.Errorf("%d senders, over the limit of %d", len(t.Senders), MaxVMs)
	}
	direct, routed := 0, 0
	for _, sender := range t.Senders {
		direct, routed = direct+len(sender.Direct), routed+len(sender.Routed)
		if !sender.valid() {
			return fmt.Errorf("the counts of VM %.40q are out of range", sender.VM)
		}
	}
	if direct > MaxDirect || routed > MaxRouted {
		return fmt.Errorf("%d direct and %d routed counts, over the limits of %d and %d", direct, routed, MaxDirect, MaxRouted)
	}
	return nil
}

func (s Sender) valid() bool {
	if !isID(s.VM) || s.Other < 0 {
		return false
	}
	total := s.Other
	for _, count := range s.Direct {
		total = total.Plus(count.Bytes)
	}
	for _, count := range s.Routed {
		if count.Bytes < 0 || !count.To.IsValid() || count.To.Zone() != "" {
			return false
		}
		total = total.Plus(count.Bytes)
	}
	return total <= MaxSent
}

func (a *Ack) check() error {
	if !a.Ticket.valid() || a.Term > maxCounter || len(a.Stamp) > maxID {
		return errors.New("its ticket, term or stamp is malformed")
	}
	if change := a.Directory; change != nil && (!change.From.valid() || !change.To.valid()) {
		return errors.New("its directory's version is malformed")
	}
	return CheckName(a.Host)
}

// check leaves the rest to the agent, which can say why it refuses an order that has an ID.
func (o *Order) check() error {
	if !isID(o.ID) || o.Term > maxCounter {
		return errors.New("its ID or term is malformed")
	}
	return CheckName(o.Host)
}
