package brain

import (
	"fmt"
	"slices"

	"huddle/brain/internal/census"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/wire"
)

const noIndex hwmodel.VMIndex = -1

// view is the census at one moment, as the gate sees it.
type view struct {
	hosts []*census.Host    // by HostIndex
	vms   []*census.VM      // by VMIndex
	index []hwmodel.VMIndex // by slot
	// bare has each VM where it runs. In real, a VM in mid-migration counts on its other host too.
	bare, real *hwmodel.Cluster

	// These are worked out on first use.
	plan        *plan
	besideTasks *hwmodel.Cluster
	traffic     *api.Traffic
}

func (v *view) hostName(host hwmodel.HostIndex) string { return v.hosts[host].Name }

// listedLoad leaves out the VMs that have just gone. They keep their room for a moment, but must not
// make a host pass for one that is over its limit, and so may be filled as far again.
func (v *view) listedLoad(host hwmodel.HostIndex) hwmodel.Load {
	load := v.bare.Load(host)
	for _, guest := range v.bare.Guests(host) {
		if vm := v.vms[guest]; len(vm.Copies) == 0 {
			load.Cores -= vm.VCPUs
			load.Memory -= vm.Memory
		}
	}
	return load
}

func (l *leader) view() *view {
	if l.cached != nil {
		return l.cached
	}
	v := &view{index: slices.Repeat([]hwmodel.VMIndex{noIndex}, len(l.census.Slots()))}
	var hosts []hwmodel.Host
	for _, host := range l.census.Hosts() {
		if host.Described {
			v.hosts, hosts = append(v.hosts, host), append(hosts, l.modelHost(host))
		}
	}
	vms := make([]hwmodel.VM, 0, len(v.index))
	for _, vm := range l.census.Slots() {
		if vm != nil {
			v.index[vm.Slot] = hwmodel.VMIndex(len(vms))
			v.vms, vms = append(v.vms, vm), append(vms, l.modelVM(vm))
		}
	}
	v.bare = l.newCluster(hosts, vms)
	for host := range v.hosts {
		v.bare.SettleAt(hwmodel.HostIndex(host), v.listedLoad(hwmodel.HostIndex(host)))
	}
	v.real = v.bare.Clone()
	l.reserveOtherCopies(v, v.real, func(*flight) bool { return true })
	l.cached = v
	return v
}

func (l *leader) newCluster(hosts []hwmodel.Host, vms []hwmodel.VM) *hwmodel.Cluster {
	cluster, err := hwmodel.NewCluster(hosts, vms, l.cfg.Rules)
	if err != nil {
		// The census keys hosts by name and VMs by UUID, and forgets a host's VMs with it.
		panic(fmt.Sprint("the census contradicts itself: ", err))
	}
	return cluster
}

// reserveOtherCopies counts VMs on every host that lists them, and those of chosen flights on both ends.
func (l *leader) reserveOtherCopies(v *view, cluster *hwmodel.Cluster, chosen func(*flight) bool) {
	reserve := func(vm hwmodel.VMIndex, name string) {
		if host, known := cluster.FindHost(name); known {
			cluster.Reserve(vm, host)
		}
	}
	for i, vm := range v.vms {
		f := l.openFlight(vm.ID)
		if f != nil && !chosen(f) {
			continue
		}
		if f != nil {
			reserve(hwmodel.VMIndex(i), f.From)
			reserve(hwmodel.VMIndex(i), f.To)
		}
		for _, c := range vm.Copies {
			if c.Host != vm.Host {
				reserve(hwmodel.VMIndex(i), c.Host.Name)
			}
		}
	}
}

func (l *leader) modelHost(host *census.Host) hwmodel.Host {
	inventory := host.Inventory
	model := hwmodel.Host{
		Name: host.Name, Cores: inventory.Cores, SpareCores: inventory.SpareCores, Memory: inventory.Memory,
		CPUs: inventory.CPUs, Offers: inventory.Offers, MaxFill: l.cfg.Hosts.MaxFill,
		Frozen:   host.Unsure(l.now),
		Draining: l.draining(host.Name),
		Busy:     host.Report.Busy > l.cfg.Hosts.BusyAbove,
	}
	// A dry run shows what would happen if agents took orders, so it needs none of them to.
	if model.Frozen == "" && host.Report.RefusesOrders != "" && l.cfg.Mode != api.DryRun {
		model.Frozen = "its agent refuses orders: " + host.Report.RefusesOrders
	}
	return model
}

func (l *leader) draining(host string) bool { return slices.Contains(l.ledger.State.Draining, host) }

func (l *leader) modelVM(vm *census.VM) hwmodel.VM {
	note := l.ledger.Notes[vm.ID]
	model := hwmodel.VM{
		ID: vm.ID, Name: vm.Name, StartsOn: vm.Host.Name, VCPUs: vm.VCPUs, Memory: vm.Memory,
		MACs: vm.MACs, Needs: vm.Needs, Rules: vm.Rules,
		MoveCost:  l.moveCost(vm.Memory, note),
		Tenant:    l.tenantOf(vm),
		Unmovable: l.whyUnmovable(vm),
	}
	if note != nil {
		model.Cooldown = max(0, note.Cooldown.Until.Sub(l.now))
		for target, backoff := range note.Backoffs {
			if backoff.Until.After(l.now) {
				model.BackedOff = append(model.BackedOff, target)
			}
		}
		slices.Sort(model.BackedOff)
	}
	return model
}

func (l *leader) tenantOf(vm *census.VM) string {
	if vm.Tenant != "" {
		return vm.Tenant
	}
	for _, tenant := range l.cfg.Tenants {
		if slices.ContainsFunc(tenant.VMs, func(p hwmodel.Pattern) bool { return p.Matches(vm.Name) }) {
			return tenant.Name
		}
	}
	return ""
}

func (l *leader) whyUnmovable(vm *census.VM) string {
	f, task := l.openFlight(vm.ID), l.taskOf(vm.ID)
	twin, mac := l.census.Twin(vm)
	switch {
	case f != nil && f.State == api.InDoubt:
		return "the outcome of its migration is in doubt"
	case f != nil:
		// The plan may go on from where this move ends. No step starts while a VM's last has not.
		return ""
	case vm.State == wire.Outgoing || vm.State == wire.Incoming:
		return "it is in mid-migration"
	case task != nil && l.suspended(task):
		return "its step waits for a migration that is in doubt"
	case len(vm.Copies) == 0:
		return "it has just stopped or left its host"
	case vm.State == wire.Stranded:
		return "a migration left it paused"
	case l.otherCopy(vm) != nil:
		return "it is listed on " + l.otherCopy(vm).Host.Name + " too"
	case vm.Unmovable != "":
		return vm.Unmovable
	case vm.State != wire.Running:
		return "it is " + string(vm.State)
	case twin != nil:
		return fmt.Sprintf("it shares the MAC address %v with %s", mac, twin.Name)
	default:
		return ""
	}
}

// otherCopy ignores hosts that are out of touch, whose last word may be days old.
func (l *leader) otherCopy(vm *census.VM) *census.Copy {
	for i, c := range vm.Copies {
		if c.Host != vm.Host && c.Host.Unsure(l.now) == "" {
			return &vm.Copies[i]
		}
	}
	return nil
}
