package census

import (
	"encoding/binary"
	"net/netip"
	"slices"
	"time"

	"huddle/hwmodel"
)

// claims lists the VMs that have each address.
type claims[A comparable] map[A][]*VM

func (c claims[A]) change(vm *VM, before, after []A, publish func(address A, owners []*VM)) {
	if slices.Equal(before, after) {
		return
	}
	for _, address := range slices.Concat(before, after) {
		owners := slices.DeleteFunc(c[address], func(owner *VM) bool { return owner == vm })
		if slices.Contains(after, address) {
			owners = append(owners, vm)
		}
		if len(owners) == 0 {
			delete(c, address)
		} else {
			c[address] = owners
		}
		publish(address, owners)
	}
}

func (c *Census) publishMAC(mac hwmodel.MAC, owners []*VM) {
	c.Directory.macs.set(mac, len(owners) > 0)
	switch len(owners) {
	case 0:
		delete(c.owners, macKey(mac))
	case 1:
		c.owners[macKey(mac)] = owners[0].Slot
	default:
		c.owners[macKey(mac)] = NoSlot
	}
}

func macKey(mac hwmodel.MAC) uint64 {
	return uint64(binary.LittleEndian.Uint32(mac[:]))<<16 | uint64(binary.LittleEndian.Uint16(mac[4:]))
}

// ByMAC returns the VM that has an address. If several have it, it is claimed but has NoSlot.
func (c *Census) ByMAC(mac hwmodel.MAC) (owner Slot, claimed bool) {
	owner, claimed = c.owners[macKey(mac)]
	return owner, claimed
}

// ByIP lists the VMs that have an address. Private networks often reuse them.
func (c *Census) ByIP(ip netip.Addr) []*VM { return slices.Clone(c.ips[ip]) }

// Twin returns another VM that has one of vm's MAC addresses, or nil.
func (c *Census) Twin(vm *VM) (*VM, hwmodel.MAC) {
	for _, mac := range vm.MACs {
		if owner, _ := c.ByMAC(mac); owner != NoSlot {
			continue
		}
		for _, other := range c.macs[mac] {
			if other != vm {
				return other, mac
			}
		}
	}
	return nil, hwmodel.MAC{}
}

// supplanted lists the VMs of long-dead hosts whose MAC address a VM on a live host now has, as after
// a restore from backup. Should such a host come back, it is asked for its inventory again.
func (c *Census) supplanted(now time.Time, keep func(*VM) bool) []*VM {
	const deadAfter = 10 * time.Minute
	var found []*VM
	for _, host := range c.hosts {
		if len(host.Members) > 0 || now.Sub(host.known) < deadAfter {
			continue
		}
		for _, listed := range host.Inventory.VMs {
			vm := c.vms[listed.ID]
			if vm == nil || len(vm.Copies) != 1 || vm.Host != host || keep(vm) || slices.Contains(found, vm) {
				continue
			}
			if twin, _ := c.Twin(vm); twin != nil && twin.Host.Unsure(now) == "" {
				found, host.revision = append(found, vm), 0
			}
		}
	}
	return found
}
