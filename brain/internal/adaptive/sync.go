package adaptive

import (
	"reflect"

	"huddle/hwmodel"
)

// gone is the new number of a VM or host that has left, and the old number of one that has come.
const gone = -1

// acquaintance is what the last Sync showed. It is a copy, as the caller may reuse its slices.
type acquaintance struct {
	vms   []knownVM
	hosts []knownHost
	rules []hwmodel.Rule
}

type knownVM struct {
	id     hwmodel.VMID
	tenant string
	terms  vmTerms
}

// vmTerms sums up what, besides traffic and room, settles where a VM is best off.
type vmTerms struct {
	movable          bool
	backOffs, rules  int
	needs            hwmodel.Traits
	cores            hwmodel.Cores
	memory, moveCost hwmodel.Bytes
}

type knownHost struct {
	name  string
	terms hostTerms
}

type hostTerms struct {
	open   bool
	limit  hwmodel.Load
	offers hwmodel.Traits
}

func (p *adaptive) Sync(cluster *hwmodel.Cluster) error {
	p.pairs.fold()
	vms, hosts := p.known.numberVMs(cluster), p.known.numberHosts(cluster)
	if !vms.same() || p.known.tenantsChanged(cluster) {
		p.pairs.renumber(vms, cluster)
		p.forecast.vms = carry(p.forecast.vms, vms)
	}
	p.search.agenda.renumber(vms, len(cluster.Hosts()))
	p.noteChanges(vms, hosts, cluster)
	p.ledger.sync(vms, hosts, cluster)
	p.cluster, p.synced = cluster, true
	return nil
}

// noteChanges has the search look again wherever it might now find something else.
func (p *adaptive) noteChanges(vms, hosts numbering, cluster *hwmodel.Cluster) {
	agenda := &p.search.agenda
	now := acquaintance{make([]knownVM, len(vms.old)), make([]knownHost, len(hosts.old)), cluster.SharedRules()}
	opened := !reflect.DeepEqual(now.rules, p.known.rules)
	for h := range now.hosts {
		host := &cluster.Hosts()[h]
		terms := hostTerms{takesVMs(host), host.Limit(), host.Offers}
		now.hosts[h] = knownHost{host.Name, terms}
		switch old := hosts.old[h]; {
		case old == gone:
			opened = true
		case terms != p.known.hosts[old].terms || cluster.Load(hwmodel.HostIndex(h)) != p.cluster.Load(hwmodel.HostIndex(old)):
			agenda.stir(hwmodel.HostIndex(h))
		}
	}
	for v := range now.vms {
		vm, index := &cluster.VMs()[v], hwmodel.VMIndex(v)
		terms := vmTerms{cluster.Movable(index).OK(), len(vm.BackedOff), len(vm.Rules), vm.Needs, vm.VCPUs, vm.Memory, vm.MoveCost}
		now.vms[v] = knownVM{vm.ID, vm.Tenant, terms}
		old, at := vms.old[v], cluster.HostOf(index)
		if old == gone || terms != p.known.vms[old].terms || hosts.now[p.ledger.accounts[old].at] != int32(at) {
			agenda.stir(at)
		}
	}
	for h := range now.hosts {
		if opened {
			agenda.stir(hwmodel.HostIndex(h))
		}
	}
	p.known = now
}

// numbering relates the indexes of one cluster to those of the next.
type numbering struct {
	now []int32 // by old index
	old []int32 // by new index
}

func newNumbering(before, after int, find func(old int) (int32, bool)) numbering {
	n := numbering{make([]int32, before), make([]int32, after)}
	for i := range n.old {
		n.old[i] = gone
	}
	for old := range n.now {
		n.now[old] = gone
		if now, found := find(old); found {
			n.now[old], n.old[now] = now, int32(old)
		}
	}
	return n
}

func (n numbering) same() bool {
	for old, now := range n.now {
		if int32(old) != now {
			return false
		}
	}
	return len(n.now) == len(n.old)
}

// carry puts each value at its new index. Newcomers get the zero value.
func carry[T any](values []T, n numbering) []T {
	if n.same() {
		return values
	}
	carried := make([]T, len(n.old))
	for now, old := range n.old {
		if old != gone {
			carried[now] = values[old]
		}
	}
	return carried
}

func (a *acquaintance) numberVMs(cluster *hwmodel.Cluster) numbering {
	vms := cluster.VMs()
	return newNumbering(len(a.vms), len(vms), func(old int) (int32, bool) {
		if old < len(vms) && vms[old].ID == a.vms[old].id {
			return int32(old), true
		}
		now, found := cluster.FindVM(a.vms[old].id)
		return int32(now), found
	})
}

func (a *acquaintance) numberHosts(cluster *hwmodel.Cluster) numbering {
	return newNumbering(len(a.hosts), len(cluster.Hosts()), func(old int) (int32, bool) {
		now, found := cluster.FindHost(a.hosts[old].name)
		return int32(now), found
	})
}

// tenantsChanged takes the VMs to be numbered as before.
func (a *acquaintance) tenantsChanged(cluster *hwmodel.Cluster) bool {
	for v := range a.vms {
		if a.vms[v].tenant != cluster.VMs()[v].Tenant {
			return true
		}
	}
	return false
}
