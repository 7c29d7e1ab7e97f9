// Package census is the cluster as its agents report it: hosts, VMs, and which address is whose.
package census

import (
	"cmp"
	"crypto/rand"
	"maps"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"time"

	"huddle/hwmodel"
	"huddle/internal/wire"
)

// HostMemory is how long a silent host and its VMs are remembered.
const HostMemory = 7 * 24 * time.Hour

// Census holds only what agents have said, never what was ordered. One goroutine owns it.
type Census struct {
	hosts map[string]*Host
	vms   map[hwmodel.VMID]*VM
	// slots gives each VM a small number for as long as it is known. Free ones are nil.
	slots     []*VM
	freeSlots []Slot
	missing   map[*VM]time.Time
	moved     []*VM
	// tenantChanged is set when a VM's own metadata names another tenant than it did.
	tenantChanged bool
	// sightings counts the copies seen to begin running. Those up to restored came from a checkpoint,
	// and a live report outranks them.
	sightings, restored uint64

	// owners repeats macs in a form that fits a CPU's cache, since every count looks one up.
	owners    map[uint64]Slot
	macs      claims[hwmodel.MAC]
	ips       claims[netip.Addr]
	Directory *Directory

	// A stamp is the epoch and the time since began, so only this census can have issued it.
	epoch string
	began time.Time
}

// New returns a census that knows nothing yet.
func New(now time.Time) *Census {
	return &Census{
		hosts:     map[string]*Host{},
		vms:       map[hwmodel.VMID]*VM{},
		missing:   map[*VM]time.Time{},
		owners:    map[uint64]Slot{},
		macs:      claims[hwmodel.MAC]{},
		ips:       claims[netip.Addr]{},
		Directory: newDirectory(),
		epoch:     rand.Text()[:8] + "/",
		began:     now,
	}
}

// Host returns nil for a name that it does not know.
func (c *Census) Host(name string) *Host { return c.hosts[name] }

// Hosts lists the hosts by name.
func (c *Census) Hosts() []*Host {
	return slices.SortedFunc(maps.Values(c.hosts), func(a, b *Host) int { return cmp.Compare(a.Name, b.Name) })
}

// VM returns nil for a UUID that it does not know.
func (c *Census) VM(id hwmodel.VMID) *VM { return c.vms[id] }

// Slots lists the VMs by slot, with nil for a free one. It is read-only.
func (c *Census) Slots() []*VM { return c.slots }

// Stamp dates an ack by this brain's clock.
func (c *Census) Stamp(now time.Time) string {
	return c.epoch + strconv.FormatInt(int64(now.Sub(c.began)), 36)
}

// dated returns when a stamp was issued, or the zero time for one that is not ours.
func (c *Census) dated(echo string, now time.Time) time.Time {
	digits, ours := strings.CutPrefix(echo, c.epoch)
	since, err := strconv.ParseInt(digits, 36, 64)
	if !ours || err != nil || since < 0 || time.Duration(since) > now.Sub(c.began) {
		return time.Time{}
	}
	return c.began.Add(time.Duration(since))
}

// SetMembers tells each host under which members gossip knows it.
func (c *Census) SetMembers(members []wire.Member, now time.Time) {
	for _, host := range c.hosts {
		host.Members = host.Members[:0]
	}
	for _, member := range members {
		if member.Role == wire.Agent && member.Compatible() {
			host := c.host(member.Name, now)
			host.Members = append(host.Members, member)
		}
	}
}

func (c *Census) host(name string, now time.Time) *Host {
	if c.hosts[name] == nil {
		c.hosts[name] = &Host{Name: name, Inventory: &wire.Inventory{}, known: now}
	}
	return c.hosts[name]
}

// TakeMoved returns the VMs whose host has changed since it was last called.
func (c *Census) TakeMoved() []*VM {
	moved := c.moved
	c.moved = nil
	return moved
}

// TakeTenantChange reports whether any VM's tenant has changed since it was last called.
func (c *Census) TakeTenantChange() bool {
	changed := c.tenantChanged
	c.tenantChanged = false
	return changed
}

// Expire forgets hosts that have long been silent, and VMs that no host has listed for a while, unless
// they are to be kept. It returns those VMs, whose slots are used again from the next report on.
func (c *Census) Expire(now time.Time, keep func(*VM) bool) []*VM {
	for name, host := range c.hosts {
		if len(host.Members) == 0 && (!host.Described || now.Sub(host.known) > HostMemory) {
			c.setInventory(host, &wire.Inventory{}, now)
			delete(c.hosts, name)
		}
	}
	var gone []*VM
	for vm, since := range c.missing {
		hostKnown := c.hosts[vm.Host.Name] == vm.Host
		if !hostKnown || now.Sub(since) > vm.Host.Patience() && !keep(vm) {
			gone = append(gone, vm)
		}
	}
	gone = append(gone, c.supplanted(now, keep)...)
	slices.SortFunc(gone, func(a, b *VM) int { return cmp.Compare(a.Slot, b.Slot) })
	for _, vm := range gone {
		c.forget(vm)
	}
	return gone
}
