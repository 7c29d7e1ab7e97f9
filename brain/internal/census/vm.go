package census

import (
	"net/netip"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/internal/wire"
)

// Slot is a small number that stands for a VM while it is known.
type Slot = int32

// NoSlot stands for no VM.
const NoSlot Slot = -1

// VM is one UUID, over all the hosts that list it.
type VM struct {
	// VM is its description by Host.
	*wire.VM
	Slot Slot
	// Host is where it runs, or last did.
	Host *Host
	// Since is when it was first seen there.
	Since time.Time
	// Copies has two entries in mid-migration. It has none for a short while after the VM stops,
	// or when it has left one host and the next has yet to report.
	Copies []Copy
}

// Copy is a VM as one host lists it.
type Copy struct {
	*wire.VM
	Host *Host
	// ranSince orders the copies by when each was first seen running. It is zero until then.
	ranSince uint64
}

// StateOn returns the empty state if host does not list the VM.
func (vm *VM) StateOn(host *Host) wire.VMState {
	for _, c := range vm.Copies {
		if c.Host == host {
			return c.State
		}
	}
	return ""
}

// Owns reports whether a copy in this state is the one that holds the guest.
func Owns(state wire.VMState) bool {
	return state == wire.Running || state == wire.Paused || state == wire.Outgoing
}

func (c *Census) setInventory(host *Host, inventory *wire.Inventory, now time.Time) {
	listed := make(map[hwmodel.VMID]bool, len(inventory.VMs))
	for i := range inventory.VMs {
		listed[inventory.VMs[i].ID] = true
		c.see(host, &inventory.VMs[i], now)
	}
	for i := range host.Inventory.VMs {
		vm := c.vms[host.Inventory.VMs[i].ID]
		if vm == nil || listed[vm.ID] {
			continue
		}
		vm.Copies = slices.DeleteFunc(vm.Copies, func(c Copy) bool { return c.Host == host })
		if len(vm.Copies) == 0 {
			c.missing[vm] = now
		} else {
			c.locate(vm, now)
		}
	}
	host.Inventory, host.Described = inventory, true
}

func (c *Census) see(host *Host, described *wire.VM, now time.Time) {
	vm := c.vms[described.ID]
	if vm == nil {
		vm = &VM{VM: &wire.VM{}, Slot: Slot(len(c.slots)), Host: host}
		if last := len(c.freeSlots) - 1; last >= 0 {
			vm.Slot, c.freeSlots = c.freeSlots[last], c.freeSlots[:last]
		} else {
			c.slots = append(c.slots, nil)
		}
		c.slots[vm.Slot], c.vms[described.ID] = vm, vm
	}
	delete(c.missing, vm)
	i := slices.IndexFunc(vm.Copies, func(c Copy) bool { return c.Host == host })
	if i < 0 {
		i, vm.Copies = len(vm.Copies), append(vm.Copies, Copy{Host: host})
	}
	seen := &vm.Copies[i]
	seen.VM = described
	if seen.ranSince <= c.restored && Owns(seen.State) {
		c.sightings++
		seen.ranSince = c.sightings
	}
	c.locate(vm, now)
}

// locate takes the copy that began to run last, since the other host's report may be behind.
func (c *Census) locate(vm *VM, now time.Time) {
	best := vm.Copies[0]
	for _, other := range vm.Copies[1:] {
		if other.ranSince > best.ranSince {
			best = other
		}
	}
	c.tenantChanged = c.tenantChanged || vm.ID != "" && vm.Tenant != best.Tenant
	c.describe(vm, best.VM)
	if vm.Host != best.Host {
		vm.Host, vm.Since = best.Host, now
		c.moved = append(c.moved, vm)
	}
}

func (c *Census) describe(vm *VM, described *wire.VM) {
	c.macs.change(vm, vm.MACs, described.MACs, c.publishMAC)
	c.ips.change(vm, vm.IPs, described.IPs, func(ip netip.Addr, owners []*VM) { c.Directory.ips.set(ip, len(owners) > 0) })
	vm.VM = described
}

func (c *Census) forget(vm *VM) {
	c.describe(vm, &wire.VM{ID: vm.ID})
	delete(c.vms, vm.ID)
	delete(c.missing, vm)
	c.slots[vm.Slot] = nil
	c.freeSlots = append(c.freeSlots, vm.Slot)
}
