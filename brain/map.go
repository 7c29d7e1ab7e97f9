package brain

import (
	"cmp"
	"slices"

	"huddle/hwmodel"
	"huddle/internal/api"
)

func (l *leader) clusterMap() api.Map {
	v := l.view()
	m := api.Map{VMs: make([]api.VM, len(v.vms))}
	for i := range v.vms {
		m.VMs[i] = v.describeVM(hwmodel.VMIndex(i))
	}
	between := map[[2]hwmodel.HostIndex]api.Rate{}
	for link := range l.links() {
		a, b := v.bare.HostOf(link.a), v.bare.HostOf(link.b)
		addRate(&m.VMs[link.a], a != b, link.rate)
		addRate(&m.VMs[link.b], a != b, link.rate)
		if a != b {
			between[[2]hwmodel.HostIndex{min(a, b), max(a, b)}] += link.rate
		}
	}
	// Cutting back whenever the list has doubled spares sorting the half a million links of a large cluster.
	floor := api.Rate(0)
	for hosts, rate := range between {
		if rate < floor {
			continue
		}
		m.Links = append(m.Links, api.Link{A: v.hostName(hosts[0]), B: v.hostName(hosts[1]), Rate: rate})
		if len(m.Links) == 2*api.MaxLinks {
			m.Links = heaviest(m.Links)
			floor = m.Links[api.MaxLinks-1].Rate
		}
	}
	m.Links = heaviest(m.Links)
	slices.SortFunc(m.VMs, func(a, b api.VM) int { return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.UUID, b.UUID)) })
	return m
}

func heaviest(links []api.Link) []api.Link {
	slices.SortFunc(links, func(a, b api.Link) int {
		return cmp.Or(cmp.Compare(b.Rate, a.Rate), cmp.Compare(a.A, b.A), cmp.Compare(a.B, b.B))
	})
	return links[:min(len(links), api.MaxLinks)]
}

func addRate(vm *api.VM, apart bool, rate api.Rate) {
	vm.CrossHost += cut(apart, rate)
	vm.SameHost += cut(!apart, rate)
}

func (v *view) describeVM(index hwmodel.VMIndex) api.VM {
	vm := &v.bare.VMs()[index]
	described := api.VM{UUID: vm.ID, Name: vm.Name, Host: vm.StartsOn, VCPUs: vm.VCPUs, Memory: vm.Memory, Tenant: vm.Tenant}
	if refusal := v.bare.Movable(index); !refusal.OK() {
		described.Held = v.bare.Explain(refusal)
	}
	return described
}
