package brain

import (
	"cmp"
	"fmt"
	"iter"
	"slices"
	"strings"

	"huddle/hwmodel"
	"huddle/internal/api"
)

const peersShown = 10

var verdicts = map[hwmodel.Cause]api.Verdict{
	hwmodel.CannotMigrate: api.CannotMigrate,
	hwmodel.HostLacks:     api.CannotMigrate,
	hwmodel.TooFewCPUs:    api.CannotMigrate,
	hwmodel.Pinned:        api.Ruled,
	hwmodel.HostBarred:    api.Ruled,
	hwmodel.KeptApart:     api.Ruled,
	hwmodel.KeptTogether:  api.Ruled,
	hwmodel.CoolingDown:   api.Cooldown,
	hwmodel.BackingOff:    api.Cooldown,
	hwmodel.HostFrozen:    api.HostUnavailable,
	hwmodel.HostDraining:  api.HostUnavailable,
	hwmodel.HostBusy:      api.HostUnavailable,
	hwmodel.NoMemory:      api.NoRoom,
	hwmodel.NoCores:       api.NoRoom,
}

func (l *leader) explain(name string) (api.Explanation, error) {
	v := l.view()
	vm, err := v.findVM(name)
	if err != nil {
		return api.Explanation{}, err
	}
	here := v.real.HostOf(vm)
	e := api.Explanation{VM: v.describeVM(vm), Blind: v.vms[vm].Blind, CostBytes: v.real.VMs()[vm].MoveCost}
	for _, rule := range v.real.Rules(vm) {
		e.Rules = append(e.Rules, rule.String())
	}
	for peer, rate := range l.peers(vm) {
		there := v.real.HostOf(peer)
		addRate(&e.VM, there != here, rate)
		e.Peers = append(e.Peers, api.Peer{UUID: v.vms[peer].ID, Name: v.vms[peer].Name, Host: v.hostName(there), Rate: rate, OtherTenant: !v.real.Attracts(vm, peer)})
	}
	slices.SortFunc(e.Peers, func(a, b api.Peer) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.Name, b.Name)) })
	e.Peers = e.Peers[:min(len(e.Peers), peersShown)]

	best, saving := l.bestHost(v.real, vm)
	e.BestHost, e.Saving = v.hostName(best), saving
	e.PaybackSeconds = paybackSeconds(float64(e.CostBytes), float64(e.Saving))
	e.Verdict, e.Why = l.verdict(vm, best, &e)
	return e, nil
}

func (l *leader) peers(vm hwmodel.VMIndex) iter.Seq2[hwmodel.VMIndex, api.Rate] {
	return func(yield func(hwmodel.VMIndex, api.Rate) bool) {
		for link := range l.links() {
			if (link.a == vm || link.b == vm) && !yield(link.a+link.b-vm, link.rate) {
				return
			}
		}
	}
}

// bestHost is where the most of a VM's traffic would stay off the network, were nothing else to move.
func (l *leader) bestHost(cluster *hwmodel.Cluster, vm hwmodel.VMIndex) (best hwmodel.HostIndex, saving api.Rate) {
	pull := make([]api.Rate, len(cluster.Hosts()))
	for peer, rate := range l.peers(vm) {
		if cluster.Attracts(vm, peer) {
			pull[cluster.HostOf(peer)] += rate
		}
	}
	best = cluster.HostOf(vm)
	for host, rate := range pull {
		if rate > pull[best] {
			best = hwmodel.HostIndex(host)
		}
	}
	return best, pull[best] - pull[cluster.HostOf(vm)]
}

func (v *view) findVM(name string) (hwmodel.VMIndex, error) {
	if vm, found := v.real.FindVM(hwmodel.VMID(name)); found {
		return vm, nil
	}
	var found hwmodel.VMIndex
	var matches []string
	for i, vm := range v.vms {
		if vm.Name == name {
			found, matches = hwmodel.VMIndex(i), append(matches, fmt.Sprintf("%s on %s", vm.ID, vm.Host.Name))
		}
	}
	switch len(matches) {
	case 0:
		return 0, fmt.Errorf("VM %q %w among the running VMs", name, api.ErrNotFound)
	case 1:
		return found, nil
	default:
		return 0, fmt.Errorf("%w: several VMs are named %q; give a UUID: %s", api.ErrConflict, name, strings.Join(matches, ", "))
	}
}

func (l *leader) verdict(vm hwmodel.VMIndex, best hwmodel.HostIndex, e *api.Explanation) (api.Verdict, string) {
	v, end := l.view(), l.plan().end
	here, planned := v.real.HostOf(vm), end.HostOf(vm)
	if f := l.openFlight(e.VM.UUID); f != nil && !f.inDoubt() {
		return api.MovePlanned, fmt.Sprintf("it is moving to %s: %s", f.To, f.Reason)
	}
	if w := l.wishOf(e.VM.UUID); w != nil && planned != here {
		if l.cfg.Mode == api.DryRun {
			return api.MovePlanned, fmt.Sprintf("were this not a dry run, it would move to %s: %s", w.To, w.Reason)
		}
		return api.MovePlanned, fmt.Sprintf("it is to move to %s: %s", w.To, w.Reason)
	}
	for _, stuck := range l.drainStuck[e.VM.Host] {
		if stuck.VM == e.VM.Name {
			return api.CannotMigrate, fmt.Sprintf("%s is being drained, but it cannot leave: %s", e.VM.Host, stuck.Reason)
		}
	}
	if best == here && len(e.Peers) == 0 {
		return api.WellPlaced, cmp.Or(l.whyUnmeasured(), "it has not been seen talking to another VM")
	} else if best == here {
		return api.WellPlaced, "no other host would keep more of its traffic off the network"
	}
	if bestThen, _ := l.bestHost(end, vm); bestThen == planned {
		return api.MovePlanned, "the plan brings its peers to it instead"
	}
	var step hwmodel.Step
	for _, member := range v.real.Party(vm) {
		step = append(step, hwmodel.Move{VM: member, To: best})
	}
	if refusal := lastingRefusal(v.real, step); !refusal.OK() {
		why := v.real.Explain(refusal)
		if verdicts[refusal.Cause] == api.NoRoom {
			why += ", and no way of making room has paid for itself so far"
		}
		return verdicts[refusal.Cause], why
	}
	if fault := l.rounds.last.fault; fault != nil {
		return api.CannotMigrate, "nothing is planned while the policy cannot run: " + fault.Error()
	}
	if l.cfg.Policy == "static" {
		return api.CannotMigrate, "the policy is static, which moves nothing"
	}
	if len(step) > 1 {
		return api.Ruled, fmt.Sprintf("a together rule ties it to %d other VMs, and the saving is too small to move them all", len(step)-1)
	}
	return api.SavingTooSmall, fmt.Sprintf("the saving is too small so far: at %v, the move's %v would take %v to pay back, and the traffic has not shown that it lasts so long",
		e.Saving, e.CostBytes, api.Span(e.PaybackSeconds))
}

// lastingRefusal names a rule or a lack before a cooldown, whose end would change nothing.
func lastingRefusal(cluster *hwmodel.Cluster, step hwmodel.Step) hwmodel.Refusal {
	refusal := cluster.CheckStep(step, hwmodel.Unpaced)
	if verdict := verdicts[refusal.Cause]; verdict == api.Ruled || verdict == api.CannotMigrate {
		return refusal
	}
	return cluster.CheckStep(step, hwmodel.Strict)
}
