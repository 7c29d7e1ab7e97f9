package brain

import (
	"fmt"
	"time"

	"huddle/brain/internal/census"
	"huddle/internal/wire"
)

const maxWelcomes = 10

func (f *flight) welcomeID() string { return fmt.Sprintf("%s-welcome-%d", f.ID, f.Welcomes) }

// welcome has the target restore autostart and say what the migration sent.
func (l *leader) welcome(f *flight) {
	target, vm := l.census.Host(f.To), l.census.VM(f.UUID)
	targetSure := target != nil && target.Unsure(l.now) == ""
	seenElsewhere := vm != nil && vm.Host != target && vm.Host.Unsure(l.now) == "" && census.Owns(vm.State) && len(vm.Copies) > 0
	if !targetSure && !seenElsewhere && l.now.Sub(f.Ended) < census.HostMemory {
		return
	}
	if !targetSure || vm == nil || vm.StateOn(target) == "" || target.Report.RefusesOrders != "" {
		l.welcomed(f, wire.OrderStatus{Error: "it is no longer there, or its host takes no orders"})
		return
	}
	l.contact.awaited[target] = true
	status, found := target.Order(f.welcomeID())
	switch {
	case found && status.State == wire.Active:
		l.prompt(target, progressInterval)
	case found && (status.State == wire.Ended && status.Error == "" || f.Welcomes >= maxWelcomes):
		l.welcomed(f, status)
	case found:
		f.Welcomes++
		l.ledger.PutMove(f.Move)
	case l.now.Sub(f.lastSent) >= l.tick()*time.Duration(f.Welcomes) && l.haveFreshNews(target):
		f.lastSent = l.now
		l.sendOrder(target, wire.Order{ID: f.welcomeID(), Kind: wire.Welcome, Ticket: target.Report.Ticket, VM: f.UUID, Autostart: f.Autostart})
	}
}

// welcomed takes the target's count of the bytes sent, which is the whole migration's, and learns from it.
func (l *leader) welcomed(f *flight, status wire.OrderStatus) {
	if status.Sent > 0 {
		l.ledger.EditState().MigrationBytes += status.Sent - f.SentBytes
		f.SentBytes = status.Sent
		if vm := l.census.VM(f.UUID); vm != nil && vm.Memory > 0 {
			note, share := l.ledger.EditNote(f.UUID), float64(status.Sent)/float64(vm.Memory)
			if note.SentShare > 0 {
				share = (share + note.SentShare) / 2
			}
			note.SentShare = share
		}
	}
	if status.Error != "" && f.Autostart {
		f.Detail = "its autostart could not be set on " + f.To + ": " + status.Error
		l.log.Warn("autostart is lost; set it with virsh autostart", "vm", f.VM, "host", f.To, "cause", status.Error)
	}
	f.Welcomes, l.cached = 0, nil
	l.ledger.PutMove(f.Move)
}
