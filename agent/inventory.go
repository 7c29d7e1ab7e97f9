package agent

import (
	"cmp"
	"fmt"
	"net/netip"
	"slices"

	"huddle/hwmodel"
	"huddle/internal/config/agentconfig"
	"huddle/internal/wire"
	"huddle/migrate"
)

// The default reserve is the larger of these two.
const (
	minReserve   hwmodel.Bytes = 2 << 30
	reserveShare               = 20 // a twentieth
)

func describeHost(settings *agentconfig.Config, host migrate.Host, domains []migrate.Domain, failedTaps map[string]error) *wire.Inventory {
	inventory := &wire.Inventory{
		CPUs: host.CPUs, Memory: memoryForVMs(settings.Host, host), Offers: host.Offers,
		VMs: make([]wire.VM, len(domains)),
	}
	inventory.Cores, inventory.SpareCores = coresForVMs(settings.Host, host)
	for i := range domains {
		inventory.VMs[i] = describeVM(&domains[i], settings.VMs, failedTaps)
	}
	slices.SortFunc(inventory.VMs, func(a, b wire.VM) int { return cmp.Compare(a.ID, b.ID) })
	return inventory
}

// coresForVMs parts the host's capacity so that spare exceeds cores, which is the room that CREP needs.
// If the config sets only one of the two, the other takes what is left.
func coresForVMs(settings agentconfig.Host, host migrate.Host) (cores, spare hwmodel.Cores) {
	capacity := min(max(hwmodel.Cores(float64(host.CPUs)*settings.Overcommit+1e-9), 1), wire.MaxCores)
	cores = max((capacity-1)/2, 1)
	if host.Cores > 0 {
		capacity, cores = host.Cores+host.SpareCores, host.Cores
	}
	if settings.Cores != nil {
		cores = *settings.Cores
	} else if settings.SpareCores != nil {
		cores = max(capacity-*settings.SpareCores, 1)
	}
	if settings.SpareCores != nil {
		return cores, *settings.SpareCores
	}
	return cores, max(capacity-cores, 0)
}

func memoryForVMs(settings agentconfig.Host, host migrate.Host) hwmodel.Bytes {
	reserve := max(minReserve, host.Memory/reserveShare)
	if settings.MemoryReserve != nil {
		reserve = settings.MemoryReserve.Bytes()
	} else if host.Cores > 0 {
		// The mock's cluster file gives what VMs may take.
		reserve = 0
	}
	return min(max(host.Memory-reserve, 0), wire.MaxMemory)
}

func describeVM(domain *migrate.Domain, extras []agentconfig.VM, failedTaps map[string]error) wire.VM {
	vm := wire.VM{
		ID: domain.ID, Name: domain.Name, VCPUs: domain.VCPUs, Memory: domain.Memory, State: wire.VMState(domain.State),
		Autostart: domain.Autostart, Tenant: domain.Tenant, Rules: domain.Rules, Needs: domain.Needs, Unmovable: domain.Unmovable,
	}
	for _, nic := range domain.NICs {
		if nic.MAC != (hwmodel.MAC{}) && !slices.Contains(vm.MACs, nic.MAC) {
			vm.MACs = append(vm.MACs, nic.MAC)
		}
		vm.IPs = append(vm.IPs, nic.IPs...)
		switch {
		case nic.Blind != "":
			vm.Blind = append(vm.Blind, fmt.Sprintf("%s: %s", nic.MAC, nic.Blind))
		case nic.Device == "":
			vm.Blind = append(vm.Blind, fmt.Sprintf("%s: it has no device on the host", nic.MAC))
		case failedTaps[nic.Device] != nil:
			vm.Blind = append(vm.Blind, fmt.Sprintf("%s: cannot watch %s: %v", nic.MAC, nic.Device, failedTaps[nic.Device]))
		}
	}
	for _, extra := range extras {
		if extra.Name == domain.Name || extra.Name == string(domain.ID) {
			vm.IPs = append(vm.IPs, extra.IPs...)
		}
	}
	vm = vm.Bounded()
	slices.SortFunc(vm.IPs, netip.Addr.Compare)
	vm.IPs = slices.Compact(vm.IPs)
	return vm
}
