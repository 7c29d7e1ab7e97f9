package simulation

import (
	"fmt"
	"math/rand/v2"
	"slices"

	"huddle/hwmodel"
	"huddle/internal/fake"
)

const gib = 1 << 30

// scenario is a small random cluster that is nearly full, with a rule of each kind.
type scenario struct {
	hosts []hwmodel.Host
	ids   []hwmodel.VMID
	vms   map[hwmodel.VMID]hwmodel.VM

	rivals, mates    []hwmodel.VMID
	pinned, confined hwmodel.VMID
	barred           string
}

func newScenario(random *rand.Rand) *scenario {
	s := &scenario{vms: map[hwmodel.VMID]hwmodel.VM{}}
	var onHost [][]hwmodel.VMID
	spare := hwmodel.Cores(random.IntN(3) * random.IntN(3))
	for h := range 3 + random.IntN(2) {
		host := hwmodel.Host{Name: fmt.Sprint("kvm", h), SpareCores: spare, Memory: hwmodel.Bytes(2+random.IntN(3)*2) * gib}
		onHost = append(onHost, nil)
		for range 3 + random.IntN(2) {
			id := hwmodel.VMID(fmt.Sprint("vm", len(s.ids)))
			vm := hwmodel.VM{
				ID: id, Name: string(id), StartsOn: host.Name,
				VCPUs: hwmodel.Cores(1 + random.IntN(4)/3), Memory: hwmodel.Bytes(2+random.IntN(2)) * gib,
			}
			host.Cores += vm.VCPUs
			host.Memory += vm.Memory
			s.ids, s.vms[id], onHost[h] = append(s.ids, id), vm, append(onHost[h], id)
		}
		s.hosts = append(s.hosts, host)
	}
	s.rivals = []hwmodel.VMID{onHost[0][0], onHost[1][0]}
	s.mates = onHost[2][:2]
	s.pinned, s.confined, s.barred = onHost[0][1], onHost[1][1], s.hosts[2].Name
	return s
}

func (s *scenario) model() (*hwmodel.Cluster, error) {
	patterns := func(ids ...hwmodel.VMID) (names []hwmodel.Pattern) {
		for _, id := range ids {
			names = append(names, hwmodel.Pattern(id))
		}
		return names
	}
	var vms []hwmodel.VM
	for _, id := range s.ids {
		vms = append(vms, s.vms[id])
	}
	return hwmodel.NewCluster(s.hosts, vms, []hwmodel.Rule{
		{Kind: hwmodel.Apart, VMs: patterns(s.rivals...)},
		{Kind: hwmodel.Together, VMs: patterns(s.mates...)},
		{Kind: hwmodel.Pin, VMs: patterns(s.pinned)},
		{Kind: hwmodel.Avoid, VMs: patterns(s.confined), Hosts: []hwmodel.Pattern{hwmodel.Pattern(s.barred)}},
	})
}

func (s *scenario) vm(id hwmodel.VMID) hwmodel.VM { return s.vms[id] }

func (s *scenario) host(name string) hwmodel.Host {
	return s.hosts[slices.IndexFunc(s.hosts, func(h hwmodel.Host) bool { return h.Name == name })]
}

func (s *scenario) load(truth fake.Truth, host string) (load hwmodel.Load) {
	for _, c := range truth.Copies {
		if c.Host == host {
			load.Cores += s.vms[c.VM].VCPUs
			load.Memory += s.vms[c.VM].Memory
		}
	}
	return load
}

func (s *scenario) hasRival(truth fake.Truth, vm hwmodel.VMID, host string) bool {
	return slices.Contains(s.rivals, vm) && slices.ContainsFunc(truth.Copies, func(c fake.Copy) bool {
		return c.Host == host && c.VM != vm && slices.Contains(s.rivals, c.VM)
	})
}

// welcomes reports whether a careful operator would put vm on host.
func (s *scenario) welcomes(truth fake.Truth, vm hwmodel.VMID, name string) bool {
	load, host := s.load(truth, name), s.host(name)
	return load.Cores+s.vms[vm].VCPUs <= host.Cores+host.SpareCores && load.Memory+s.vms[vm].Memory <= host.Memory &&
		!s.hasRival(truth, vm, name) && !slices.Contains(s.mates, vm)
}

// bent reports whether a host is over its cores or the mates are apart.
func (s *scenario) bent(truth fake.Truth) bool {
	placement := truth.Placement()
	a, b := placement[string(s.mates[0])], placement[string(s.mates[1])]
	return a != "" && b != "" && a != b || slices.ContainsFunc(s.hosts, func(host hwmodel.Host) bool {
		return s.load(truth, host.Name).Cores > host.Cores+host.SpareCores
	})
}
