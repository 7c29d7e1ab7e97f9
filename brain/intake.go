package brain

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"slices"
	"time"

	"huddle/brain/internal/census"
	"huddle/brain/internal/traffic"
	"huddle/hwmodel"
	"huddle/internal/store"
	"huddle/internal/wire"
)

// A count whose sender or receiver no host has listed yet is parked for a while, since reports
// come in any order. Most of what stays unclaimed went to a router.
const (
	parkingTime  = time.Minute
	parkingSpace = 1 << 20
)

type parkedCount struct {
	sender hwmodel.VMID
	mac    hwmodel.MAC
	// ip is valid for routed traffic.
	ip     netip.Addr
	bytes  hwmodel.Bytes
	recent float64
	since  time.Duration // since the term began
}

func decodeReports(ctx context.Context, network wire.Network, reports chan<- *wire.Report, log *slog.Logger) {
	var complained time.Time
	for {
		select {
		case <-ctx.Done():
			return
		case message := <-network.Inbox():
			report, err := wire.DecodeReport(message)
			if err != nil {
				if time.Since(complained) > time.Minute {
					complained = time.Now()
					log.Warn("dropped a message", "cause", err)
				}
				continue
			}
			select {
			case reports <- report:
			case <-ctx.Done():
			}
		}
	}
}

func (l *leader) onReport(ctx context.Context, report *wire.Report) {
	host := l.census.Host(report.Host)
	if host == nil || len(host.Members) == 0 {
		l.refreshMembers()
		host = l.census.Host(report.Host)
	}
	// With two hosts of one name there is no telling whose report this is. Each keeps its counts meanwhile.
	if host == nil || len(host.Members) != 1 {
		return
	}
	wasUnsure := host.Unsure(l.now)
	if l.census.Accept(host, report, l.now) || host.Unsure(l.now) != wasUnsure {
		l.cached = nil
		l.followHandMoves()
		l.followTenants()
	}
	if t := report.Traffic; t != nil && host.Count(census.Batch{Boot: report.Ticket.Boot, Number: t.Batch}) {
		l.countBatch(t, report.Interval)
	}
	if len(l.contact.otherBrains) == 0 && seesOtherBrain(report) {
		l.refreshMembers()
	}
	l.outrank(ctx, report.Term)
	l.acknowledge(host, report)
	l.contact.newsToActOn = l.contact.newsToActOn || l.contact.awaited[host]
}

// outrank raises the term above one that an agent remembers from a store that is gone.
func (l *leader) outrank(ctx context.Context, term uint64) {
	// Reports are not signed, so a term from one is neared by bounded steps: none can use the terms up.
	const longestStep = 1 << 16
	if term <= l.lease.Term() || len(l.contact.otherBrains) > 0 || l.now.Sub(l.contact.termRaised) < l.tick() {
		return
	}
	l.contact.termRaised = l.now
	if err := l.lease.RaiseTerm(ctx, min(term, l.lease.Term()+longestStep)); err != nil {
		l.commitFault, l.deposed = err, errors.Is(err, store.ErrNotLeader)
		l.ledger.EditState()
	}
}

func (l *leader) countBatch(batch *wire.Traffic, reportInterval time.Duration) {
	// What an agent gathered while it was cut off counts in full, but is not all one round's rate.
	recent := 1.0
	if usual := max(l.cfg.Interval.Duration(), reportInterval); batch.Span > 2*usual {
		recent = float64(usual) / float64(batch.Span)
	}
	for i := range batch.Senders {
		sent := &batch.Senders[i]
		sender := l.census.VM(sent.VM)
		// What a VM sends under a shared MAC is as doubtful as what it receives.
		if sender != nil {
			if twin, _ := l.census.Twin(sender); twin != nil {
				continue
			}
		}
		for _, count := range sent.Direct {
			if !l.countDirect(sender, count.To, count.Bytes, recent) {
				l.park(parkedCount{sender: sent.VM, mac: count.To, bytes: count.Bytes, recent: recent})
			}
		}
		for _, count := range sent.Routed {
			if !l.countRouted(sender, count.To, count.Bytes, recent) {
				l.park(parkedCount{sender: sent.VM, ip: count.To, bytes: count.Bytes, recent: recent})
			}
		}
	}
}

// countDirect reports whether the count is dealt with.
func (l *leader) countDirect(sender *census.VM, to hwmodel.MAC, bytes hwmodel.Bytes, recent float64) bool {
	receiver, claimed := l.census.ByMAC(to)
	if sender == nil || !claimed {
		return false
	}
	if receiver != census.NoSlot && receiver != sender.Slot {
		l.meter.Captured = l.meter.Captured.Plus(bytes)
		l.pairs.Add(sender.Slot, receiver, bytes, recent)
	}
	return true
}

func (l *leader) countRouted(sender *census.VM, to netip.Addr, bytes hwmodel.Bytes, recent float64) bool {
	receivers := l.census.ByIP(to)
	if sender == nil || len(receivers) == 0 {
		return false
	}
	if len(receivers) > 1 {
		receivers = slices.DeleteFunc(receivers, func(vm *census.VM) bool { return l.tenantOf(vm) != l.tenantOf(sender) })
	}
	if len(receivers) == 1 && receivers[0] != sender {
		l.meter.Captured = l.meter.Captured.Plus(bytes)
		l.meter.routed = l.meter.routed.Plus(traffic.Share(bytes, recent))
		if l.cfg.RoutedAttracts {
			l.pairs.Add(sender.Slot, receivers[0].Slot, bytes, recent)
		}
	}
	return true
}

func (l *leader) park(count parkedCount) {
	if len(l.parked) < parkingSpace {
		count.since = l.now.Sub(l.began)
		l.parked = append(l.parked, count)
	}
}

func (l *leader) retryParked() {
	var kept []parkedCount
	for _, count := range l.parked {
		sender := l.census.VM(count.sender)
		var counted bool
		if count.ip.IsValid() {
			counted = l.countRouted(sender, count.ip, count.bytes, count.recent)
		} else {
			counted = l.countDirect(sender, count.mac, count.bytes, count.recent)
		}
		if !counted && l.now.Sub(l.began)-count.since < parkingTime {
			kept = append(kept, count)
		}
	}
	l.parked = kept
}
