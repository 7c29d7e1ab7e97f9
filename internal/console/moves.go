package console

import (
	"fmt"
	"time"

	"huddle/internal/api"
	"huddle/internal/table"
)

// Plan writes the planned moves, and what has to happen for them to run.
func (p *Printer) Plan(plan api.Plan, now time.Time) {
	if len(plan.Moves) == 0 {
		p.linef("No move is planned. 'huddle explain VM' says why a VM stays where it is.")
	} else {
		p.moves(plan.Moves)
		p.gap()
		p.totals(plan)
	}
	switch {
	case plan.NeedsApproval && plan.Expires.IsZero():
		p.linef("To start it: huddle approve %s", plan.ID)
	case plan.NeedsApproval:
		p.linef("It expires in %s. To start it: huddle approve %s", api.Span(plan.Expires.Sub(now).Seconds()), plan.ID)
	case plan.Mode == api.DryRun && len(plan.Moves) > 0:
		p.linef("This is a dry run: nothing will move.")
	}
	p.skipped(plan.Skipped)
}

// Approved writes the plan that an approval has started.
func (p *Printer) Approved(plan api.Plan) {
	if len(plan.Moves) == 0 {
		p.linef("Checked again, the plan has no move left to start.")
	} else {
		p.moves(plan.Moves)
		p.gap()
		p.totals(plan)
		p.linef("Approved. 'huddle plan' shows the progress.")
	}
	p.skipped(plan.Skipped)
}

func (p *Printer) totals(plan api.Plan) {
	moves := count(len(plan.Moves), "move")
	switch {
	case plan.Saving <= -1:
		p.linef("In all: %s, adding %s between hosts, at a cost of %s.", moves, -plan.Saving, plan.CostBytes)
	case plan.PaybackSeconds <= 0:
		p.linef("In all: %s, saving %s at a cost of %s.", moves, max(plan.Saving, 0), plan.CostBytes)
	default:
		p.linef("In all: %s, saving %s at a cost of %s, paid back in %s.",
			moves, plan.Saving, plan.CostBytes, api.Span(plan.PaybackSeconds))
	}
}

func (p *Printer) moves(moves []api.Move) {
	t := table.New("VM", "FROM", "TO", "STATE", "SAVES", "COSTS", "PAYBACK", "WHY").AlignRight(4, 5, 6)
	for _, m := range moves {
		state := string(m.State)
		if m.State == api.Running {
			state += fmt.Sprintf(" %.0f%%", 100*m.Progress)
		}
		t.Add(m.VM, m.From, m.To, state, saving(m.Saving), m.CostBytes.String(), payback(m.PaybackSeconds), joined(m.Reason, m.Detail))
	}
	p.table(t)
}

func (p *Printer) skipped(moves []api.Move) {
	if len(moves) == 0 {
		return
	}
	t := table.New("SKIPPED", "FROM", "TO", "WHY NOT")
	for _, m := range moves {
		t.Add(m.VM, m.From, m.To, m.Detail)
	}
	p.gap()
	p.table(t)
}

// History writes moves that have ended, each with its predicted and its actual cost.
func (p *Printer) History(moves []api.Move) {
	if len(moves) == 0 {
		p.linef("No move has ended yet.")
		return
	}
	t := table.New("ENDED", "VM", "FROM", "TO", "OUTCOME", "PREDICTED", "ACTUAL", "TOOK", "WHY").AlignRight(5, 6, 7)
	for _, m := range moves {
		ended, actual, took := none, none, none
		if !m.Ended.IsZero() {
			ended = m.Ended.Local().Format(time.DateTime)
		}
		if m.SentBytes > 0 {
			actual = m.SentBytes.String()
		}
		if !m.Started.IsZero() && m.Ended.After(m.Started) {
			took = api.Span(m.Ended.Sub(m.Started).Seconds())
		}
		t.Add(ended, m.VM, m.From, m.To, string(m.State), m.CostBytes.String(), actual, took, joined(m.Reason, m.Detail))
	}
	p.table(t)
}

// Drain writes how a host is to be emptied, and what cannot leave it.
func (p *Printer) Drain(drain api.Drain) {
	if len(drain.Moves) > 0 {
		p.moves(drain.Moves)
		p.gap()
	}
	if len(drain.Stuck) > 0 {
		t := table.New("CANNOT LEAVE", "WHY")
		for _, stuck := range drain.Stuck {
			t.Add(stuck.VM, stuck.Reason)
		}
		p.table(t)
		p.gap()
	}
	p.linef("%s is draining, and takes no VMs until 'huddle undrain'.", drain.Host)
	switch {
	case drain.Mode == api.DryRun:
		p.linef("This is a dry run: nothing will move, so Huddle will not empty %s.", drain.Host)
	case len(drain.Moves) == 0 && len(drain.Stuck) == 0:
		p.linef("No VM has to leave it.")
	case len(drain.Moves) > 0 && drain.Mode == api.Approve:
		p.linef("Its moves wait for 'huddle approve'.")
	case len(drain.Moves) > 0:
		p.linef("It is not empty yet: 'huddle plan' shows the progress.")
	}
	if len(drain.Stuck) > 0 {
		p.linef("%s cannot leave now. Huddle looks again each interval: remove the cause, or empty the host by hand.", count(len(drain.Stuck), "VM"))
	}
}

// Undrained confirms the end of a drain.
func (p *Printer) Undrained(answer api.Undrained) { p.linef("%s is no longer draining.", answer.Host) }

// Pausing confirms a pause or a resume.
func (p *Printer) Pausing(answer api.Pausing) {
	if answer.Paused {
		p.linef("Paused: no move starts until 'huddle resume'. Migrations under way go on.")
	} else {
		p.linef("Resumed.")
	}
}
