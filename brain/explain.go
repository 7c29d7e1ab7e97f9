package brain

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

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
	pull := make([]api.Rate, len(v.hosts))
	for link := range l.links() {
		if link.a != vm && link.b != vm {
			continue
		}
		peer := link.a + link.b - vm
		there, attracts := v.real.HostOf(peer), v.real.Attracts(vm, peer)
		addRate(&e.VM, there != here, link.rate)
		pull[there] += cut(attracts, link.rate)
		e.Peers = append(e.Peers, api.Peer{UUID: v.vms[peer].ID, Name: v.vms[peer].Name, Host: v.hostName(there), Rate: link.rate, OtherTenant: !attracts})
	}
	slices.SortFunc(e.Peers, func(a, b api.Peer) int { return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.Name, b.Name)) })
	e.Peers = e.Peers[:min(len(e.Peers), peersShown)]

	best := here
	for host, rate := range pull {
		if rate > pull[best] {
			best = hwmodel.HostIndex(host)
		}
	}
	e.BestHost, e.Saving = v.hostName(best), pull[best]-pull[here]
	e.PaybackSeconds = paybackSeconds(float64(e.CostBytes), float64(e.Saving))
	e.Verdict, e.Why = l.verdict(vm, best, &e)
	return e, nil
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
	if best == here && len(e.Peers) == 0 {
		return api.WellPlaced, "it has not been seen talking to another VM"
	} else if best == here {
		return api.WellPlaced, "no other host would keep more of its traffic off the network"
	}
	for _, peer := range e.Peers {
		if index, _ := end.FindVM(peer.UUID); peer.Host == e.BestHost && !peer.OtherTenant && end.HostOf(index) == here {
			return api.MovePlanned, fmt.Sprintf("the plan brings %s to it instead", peer.Name)
		}
	}
	var step hwmodel.Step
	for _, member := range v.real.Party(vm) {
		step = append(step, hwmodel.Move{VM: member, To: best})
	}
	if refusal := v.real.CheckStep(step, hwmodel.Strict); !refusal.OK() {
		why := v.real.Explain(refusal)
		if verdicts[refusal.Cause] == api.NoRoom {
			why += ", and no way of making room has paid for itself so far"
		}
		return verdicts[refusal.Cause], why
	}
	if len(step) > 1 {
		return api.Ruled, fmt.Sprintf("a together rule ties it to %d other VMs, and the saving is too small to move them all", len(step)-1)
	}
	payback := time.Duration(min(e.PaybackSeconds, 1e9) * float64(time.Second)).Round(time.Second)
	return api.SavingTooSmall, fmt.Sprintf("the saving is too small so far: at %v, the move's %v would take %v to pay back, and the traffic has not shown that it lasts so long",
		e.Saving, e.CostBytes, payback)
}
