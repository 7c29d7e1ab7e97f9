package brain

import (
	"cmp"
	"slices"

	"huddle/brain/internal/ledger"
	"huddle/hwmodel"
	"huddle/internal/api"
)

// plan is the net way from where the VMs will be, once the tasks under way have ended, to where they
// are wished. In a dry run it never runs, so its end is the shadow placement.
type plan struct {
	// ready may run. In approve mode, offered waits for approval and queued for the next offer.
	ready, offered, queued []hwmodel.Step
	// stuck are the wishes that the gate no longer allows.
	stuck []hwmodel.Skip
	// start and end are the cluster before and after all the steps, and shown before those queued.
	start, shown, end *hwmodel.Cluster

	// These are worked out on first use.
	appraisals, worth map[hwmodel.VMIndex]appraisal
	blockage          *blockage
}

func (l *leader) plan() *plan {
	v := l.view()
	if v.plan != nil {
		return v.plan
	}
	p := &plan{start: l.afterTasks(v)}
	p.end = p.start.Clone()
	wanted := map[ledger.Consent][]hwmodel.Move{}
	for _, w := range l.wishes() {
		vm, vmKnown := v.bare.FindVM(w.vm)
		to, hostKnown := v.bare.FindHost(w.To)
		if !vmKnown || !hostKnown {
			continue
		}
		consent := ledger.Approved
		if l.cfg.Mode == api.Approve {
			consent = w.Consent
		}
		wanted[consent] = append(wanted[consent], hwmodel.Move{VM: vm, To: to, Reason: w.Reason})
	}
	route := func(consent ledger.Consent) []hwmodel.Step {
		steps, stuck := p.end.Reroute(wanted[consent])
		p.stuck = append(p.stuck, stuck...)
		return steps
	}
	p.ready = route(ledger.Approved)
	p.offered = route(ledger.Offered)
	if p.shown = p.end; len(wanted[ledger.Queued]) > 0 {
		p.shown = p.end.Clone()
	}
	p.queued = route(ledger.Queued)
	v.plan = p
	return p
}

func (l *leader) afterTasks(v *view) *hwmodel.Cluster {
	cluster := v.bare.Clone()
	for _, task := range l.ledger.Tasks {
		if l.suspended(task) {
			continue
		}
		for _, move := range l.rest(v, task, task.Backward) {
			cluster.Place(move.VM, move.To)
		}
	}
	for host := range v.hosts {
		cluster.Settle(hwmodel.HostIndex(host))
	}
	l.holdUnsettledRoom(v, cluster)
	return cluster
}

// wish is a ledger's wish with the VM that it is for.
type wish struct {
	*ledger.Wish
	vm hwmodel.VMID
}

// wishes lists drains first, and then the oldest.
func (l *leader) wishes() []wish {
	var all []wish
	for vm, note := range l.ledger.Notes {
		if note.Wish != nil {
			all = append(all, wish{note.Wish, vm})
		}
	}
	urgency := func(w wish) int {
		if w.Drain {
			return 0
		}
		return 1
	}
	slices.SortFunc(all, func(a, b wish) int {
		return cmp.Or(cmp.Compare(urgency(a), urgency(b)), cmp.Compare(a.Serial, b.Serial))
	})
	return all
}

// wishesFor lists the wishes behind some steps of the plan, oldest first.
func (l *leader) wishesFor(steps []hwmodel.Step) []wish {
	var found []wish
	for _, move := range slices.Concat(steps...) {
		found = append(found, l.wishBehind(move))
	}
	slices.SortFunc(found, func(a, b wish) int { return cmp.Compare(a.Serial, b.Serial) })
	return found
}

func (l *leader) wishBehind(move hwmodel.Move) wish {
	vm := l.view().vms[move.VM].ID
	return wish{l.wishOf(vm), vm}
}

func (l *leader) wishOf(vm hwmodel.VMID) *ledger.Wish {
	if note := l.ledger.Notes[vm]; note != nil {
		return note.Wish
	}
	return nil
}

// describePlanned words a move of the plan.
func (l *leader) describePlanned(move hwmodel.Move) api.Move {
	return l.describe(move, l.appraisals()[move.VM])
}

func (l *leader) appraisals() map[hwmodel.VMIndex]appraisal {
	p := l.plan()
	if p.appraisals == nil {
		p.appraisals = l.appraise(p.start, slices.Concat(p.ready, p.offered, p.queued))
	}
	return p.appraisals
}

func (l *leader) describe(move hwmodel.Move, worth appraisal) api.Move {
	v := l.view()
	vm := &v.bare.VMs()[move.VM]
	return api.Move{
		VM: vm.Name, UUID: vm.ID, From: v.hostName(move.From), To: v.hostName(move.To),
		State: api.Planned, Reason: move.Reason,
		Saving: worth.saving, CostBytes: vm.MoveCost, PaybackSeconds: worth.paybackSeconds,
	}
}
