package brain

import (
	"time"

	"huddle/brain/internal/census"
	"huddle/internal/wire"
)

// directoryBudget bounds the addresses sent in one tick, for when a thousand new agents each need all of them.
const directoryBudget = 500_000

// freshness is how recent the news of both hosts must be for a move to start. It leaves half of the
// ticket's life for storing and sending the order.
const freshness = wire.TicketLife / 2

// contact is the state of the leader's talk with the agents.
type contact struct {
	// awaited are the hosts whose next report may let a move start or end.
	awaited         map[*census.Host]bool
	newsToActOn     bool
	prompted        map[string]time.Time
	directoryBudget int
	termRaised      time.Time
	// otherBrains names those that do not share our store, as gossip or any agent sees them.
	otherBrains []string
}

func newContact() contact {
	return contact{awaited: map[*census.Host]bool{}, prompted: map[string]time.Time{}, directoryBudget: directoryBudget}
}

func (l *leader) acknowledge(host *census.Host, report *wire.Report) {
	ack := l.newAck(host, report.Ticket)
	// A first report cannot prove how recent it is. The one that echoes this answer will.
	unproven := report.Ticket.Boot != host.Report.Ticket.Boot || host.AsOf.IsZero() && report.Fault == ""
	ack.ReportNow = unproven && len(l.contact.otherBrains) == 0 && l.mayPrompt(host, l.tick())
	for _, status := range report.Orders {
		if status.State != wire.Active && !l.needsStatus(host, report.Ticket.Boot, status) {
			ack.Forget = append(ack.Forget, status.ID)
		}
	}
	if change := l.census.Directory.Since(report.Directory); change != nil && l.contact.directoryBudget > 0 {
		l.contact.directoryBudget -= len(change.Added.MACs) + len(change.Added.IPs)
		ack.Directory = change
	}
	l.sendAck(host, ack)
}

// prompt asks a host to report now, unless it was asked within pause.
func (l *leader) prompt(host *census.Host, pause time.Duration) {
	l.contact.awaited[host] = true
	if len(host.Members) == 1 && !host.Heard.IsZero() && l.mayPrompt(host, pause) {
		ack := l.newAck(host, host.Report.Ticket)
		ack.ReportNow = true
		l.sendAck(host, ack)
	}
}

// promptSince asks at once for a report from after a moment, and again each tick.
func (l *leader) promptSince(host *census.Host, moment time.Time) {
	if l.contact.prompted[host.Name].Before(moment) {
		delete(l.contact.prompted, host.Name)
	}
	l.prompt(host, l.tick())
}

func (l *leader) mayPrompt(host *census.Host, pause time.Duration) bool {
	// Ticks jitter, so a little less than the pause will do.
	if l.now.Sub(l.contact.prompted[host.Name]) < pause*9/10 {
		return false
	}
	l.contact.prompted[host.Name] = l.now
	return true
}

// haveFreshNews reports whether all the hosts were heard from a moment ago, and prompts those that were not.
func (l *leader) haveFreshNews(hosts ...*census.Host) bool {
	fresh := true
	for _, host := range hosts {
		if l.now.Sub(host.AsOf) > freshness || host.Unsure(l.now) != "" {
			fresh = false
			l.prompt(host, l.tick())
		}
	}
	return fresh
}

func (l *leader) newAck(host *census.Host, ticket wire.Ticket) *wire.Ack {
	ack := &wire.Ack{Host: host.Name, Ticket: ticket, Term: l.lease.Term(), Stamp: l.census.Stamp(l.now)}
	ack.Revision, ack.Batch = host.Held(ticket.Boot)
	return ack
}

func (l *leader) sendAck(host *census.Host, ack *wire.Ack) {
	message, err := wire.SignAck(ack, l.cfg.SigningKey)
	l.send(host, message, err)
}

func (l *leader) sendOrder(host *census.Host, order wire.Order) {
	order.Host, order.Term = host.Name, l.lease.Term()
	message, err := wire.SignOrder(&order, l.cfg.SigningKey)
	l.send(host, message, err)
}

func (l *leader) send(host *census.Host, message []byte, err error) {
	select {
	case <-l.lease.Lost():
		return
	default:
	}
	if err != nil {
		l.log.Error("cannot encode a message", "host", host.Name, "cause", err)
	} else if len(host.Members) == 1 {
		l.brain.deps.Network.Send(host.Members[0].ID, message)
	}
}
