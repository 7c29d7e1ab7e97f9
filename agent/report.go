package agent

import (
	"errors"
	"fmt"
	"slices"
	"time"

	"huddle/internal/wire"
)

// answers is what Acks have said.
type answers struct {
	// seq is the latest report that was answered.
	seq      uint64
	revision uint64
	stamp    string
	// disagreements counts the Acks in a row that held another revision.
	disagreements int
	greetingsLeft int
}

// greetings is how many heartbeats bring a report after a brain appears, unless one is answered.
// A brain drops a report that comes before it leads, or before it has heard of the host.
const greetings = 3

func (a *Agent) greetBrains() {
	if a.findBrains(); a.answers.greetingsLeft > 0 {
		a.answers.greetingsLeft--
		a.schedule.wantReport(0)
	}
}

func (a *Agent) findBrains() {
	var brains []wire.Member
	for _, member := range a.network.Members() {
		if member.Role == wire.Brain {
			brains = append(brains, member)
		}
	}
	for _, brain := range brains {
		if !brain.Compatible() {
			a.complain("a brain speaks a protocol that this agent does not; upgrade the older",
				fmt.Errorf("%s is release %s", brain.ID, brain.Release))
		} else if !slices.Contains(a.brains, brain) {
			a.answers.greetingsLeft = greetings
		}
	}
	a.brains = brains
}

// groups lists those of the brains in sight. With more than one, more than one brain may lead.
func (a *Agent) groups() []string {
	var groups []string
	for _, brain := range a.brains {
		groups = append(groups, brain.Group)
	}
	slices.Sort(groups)
	groups = slices.Compact(groups)
	return groups[:min(len(groups), wire.MaxBrains)]
}

func (a *Agent) report() {
	a.findBrains()
	a.schedule.reported = time.Now()
	a.drain()
	a.syncTerm()
	if len(a.brains) == 0 {
		if time.Since(a.began) >= joinTime {
			a.complain("no brain is in sight; counting goes on", errors.New("start `huddle brain`, or check gossip.seeds"))
		}
		return
	}
	report := a.compose()
	message, err := wire.EncodeReport(report)
	if err != nil {
		report.Inventory, report.Fault = nil, "the host is too large to describe: "+err.Error()
		a.complain("the report leaves out the inventory", err)
		if message, err = wire.EncodeReport(report); err != nil {
			a.complain("cannot report", err)
			return
		}
	}
	a.stats.reports++
	for _, brain := range a.brains {
		if brain.Compatible() {
			a.network.Send(brain.ID, message)
		}
	}
}

func (a *Agent) compose() *wire.Report {
	report := &wire.Report{
		Host: a.config.Name, Ticket: a.tickets.issue(), OrdersFrom: max(a.view.ordersFrom, 1), Echo: a.view.echo,
		Term: a.term.highest, Interval: a.promisedInterval(),
		RefusesOrders: a.refusal(), Fault: a.view.fault, Brains: a.groups(), Busy: a.view.busy,
		Revision: a.view.revision, Traffic: a.backlog.seal(&a.directory), Capture: a.capture,
		Directory: a.directory.version, Orders: a.statuses(),
	}
	if report.Fault != "" {
		// No inventory is vouched for, and the brain needs an echo to tell that this boot is the live one.
		report.Echo = a.answers.stamp
	}
	if a.answers.revision != a.view.revision {
		report.Inventory = a.view.inventory
	}
	return report
}

func (a *Agent) drain() {
	sent, err := a.engine.Drain()
	if err != nil {
		a.complain("some counts are late or inexact", err)
	}
	for _, tap := range sent {
		a.capture.DroppedFrames += tap.DroppedFrames
		a.stats.captured += float64(a.backlog.add(tap, &a.directory))
	}
}

func (a *Agent) takeAck(message []byte) error {
	ack, err := wire.DecodeAck(message, a.config.BrainKeys)
	switch {
	case err != nil:
		return err
	case ack.Host != a.config.Name:
		return fmt.Errorf("an ack is for %s", ack.Host)
	case ack.Ticket.Boot != a.tickets.boot || ack.Ticket.Seq < a.answers.seq || ack.Ticket.Seq > a.tickets.last:
		return nil
	}
	// Anyone could have made up the term of an Ack that is not verified.
	if len(a.config.BrainKeys) > 0 {
		if err := a.hearTerm(ack.Term); err != nil {
			return fmt.Errorf("an ack: %w", err)
		}
	}
	if a.stats.acknowledged.IsZero() {
		a.log.Info("a brain answers", "term", ack.Term, "verified", len(a.config.BrainKeys) > 0)
	}
	a.stats.acknowledged, a.answers.greetingsLeft = time.Now(), 0
	a.answers.seq, a.answers.revision, a.answers.stamp = ack.Ticket.Seq, ack.Revision, ack.Stamp
	a.backlog.confirm(ack.Batch)
	a.forget(ack.Forget)
	if ack.Directory != nil {
		a.directory.apply(ack.Directory, a.engine)
	}
	if ack.ReportNow {
		a.schedule.wantReport(0)
	}
	if ack.Revision == a.view.revision {
		a.answers.disagreements = 0
	} else {
		a.schedule.wantReport(a.answers.pause())
	}
	return nil
}

// pause is nothing at first. It grows if the brain will not take the inventory, as when two hosts
// have one name, or else the two would talk of nothing else.
func (ans *answers) pause() time.Duration {
	const atOnce, longest = 4, 14
	if ans.disagreements++; ans.disagreements <= atOnce {
		return 0
	}
	return minLookGap << min(ans.disagreements-atOnce, longest)
}
