package paper

import (
	"slices"

	"huddle/hwmodel"
)

// Components is a partition of the VMs. A component goes by the index of one member, its head.
type Components struct {
	// Head is by VM, and Members by head. Both are read-only.
	Head    []hwmodel.VMIndex
	Members [][]hwmodel.VMIndex
}

// Singletons puts each of so many VMs in a component of its own.
func Singletons(count int) Components {
	c := Components{make([]hwmodel.VMIndex, count), make([][]hwmodel.VMIndex, count)}
	alone := make([]hwmodel.VMIndex, count)
	for v := range alone {
		c.Head[v], alone[v], c.Members[v] = hwmodel.VMIndex(v), hwmodel.VMIndex(v), alone[v:v+1:v+1]
	}
	return c
}

// Merge joins the components of vms, and returns the head.
func (c *Components) Merge(vms ...hwmodel.VMIndex) hwmodel.VMIndex {
	head := c.Head[vms[0]]
	for _, vm := range vms[1:] {
		if other := c.Head[vm]; other != head {
			for _, member := range c.Members[other] {
				c.Head[member] = head
			}
			c.Members[head] = append(c.Members[head], c.Members[other]...)
			c.Members[other] = c.Members[other][:0]
		}
	}
	return head
}

// Split turns a component into singletons.
func (c *Components) Split(head hwmodel.VMIndex) {
	for _, vm := range c.Members[head][1:] {
		c.Head[vm], c.Members[vm] = vm, append(c.Members[vm], vm)
	}
	c.Members[head] = c.Members[head][:1]
}

// Groups lists the members of each component that has several. They hold until the next change.
func (c *Components) Groups() [][]hwmodel.VMIndex {
	var groups [][]hwmodel.VMIndex
	for _, members := range c.Members {
		if len(members) > 1 {
			groups = append(groups, members)
		}
	}
	return groups
}

// Renumbered is the same partition in a new cluster of so many VMs.
func (c *Components) Renumbered(numbers Renumbering, count int) Components {
	next := Singletons(count)
	for _, group := range c.Groups() {
		if left := numbers.All(group); len(left) > 1 {
			next.Merge(left...)
		}
	}
	return next
}

// Unit lists, in order, what must move along with vms, which share a host: their together parties,
// the components of those, and so on.
func (c *Components) Unit(cluster *hwmodel.Cluster, vms []hwmodel.VMIndex) []hwmodel.VMIndex {
	unit := slices.Clone(vms)
	for i := 0; i < len(unit); i++ {
		if !cluster.Ruled(unit[i]) {
			continue
		}
		for _, mate := range cluster.Party(unit[i]) {
			if !slices.Contains(unit, mate) {
				unit = append(unit, c.Members[c.Head[mate]]...)
			}
		}
	}
	slices.Sort(unit)
	return unit
}

// Units divides the guests of host into what can only move as a whole, in the order of their first VMs.
func (c *Components) Units(cluster *hwmodel.Cluster, host hwmodel.HostIndex) [][]hwmodel.VMIndex {
	var units [][]hwmodel.VMIndex
	guests := slices.Sorted(slices.Values(cluster.Guests(host)))
	for len(guests) > 0 {
		unit := c.Unit(cluster, c.Members[c.Head[guests[0]]])
		guests = slices.DeleteFunc(guests, func(vm hwmodel.VMIndex) bool { return slices.Contains(unit, vm) })
		units = append(units, unit)
	}
	return units
}

// Size is the number of cores that vms take.
func Size(cluster *hwmodel.Cluster, vms []hwmodel.VMIndex) hwmodel.Cores {
	var size hwmodel.Cores
	for _, vm := range vms {
		size += cluster.VMs()[vm].VCPUs
	}
	return size
}

// Scattered reports whether vms are on more than one host.
func Scattered(cluster *hwmodel.Cluster, vms []hwmodel.VMIndex) bool {
	return slices.ContainsFunc(vms, func(vm hwmodel.VMIndex) bool { return cluster.HostOf(vm) != cluster.HostOf(vms[0]) })
}
