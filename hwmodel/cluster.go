package hwmodel

import (
	"fmt"
	"maps"
	"slices"
)

// VMIndex numbers a Cluster's VMs from zero, in the order given to NewCluster. It holds for the
// Cluster's clones, but not for one built anew.
type VMIndex int32

// HostIndex does the same for hosts.
type HostIndex int32

// inventory is the part of a Cluster that never changes, which its clones share.
type inventory struct {
	hosts       []Host
	vms         []VM
	sharedRules []Rule
	hostByName  map[string]HostIndex
	vmByID      map[VMID]VMIndex
	limit       []Load
	book        rulebook
	traits      scarceTraits
}

// Cluster is a fixed set of hosts, VMs and rules, with a placement that can change.
// One goroutine owns it; give another a Clone.
type Cluster struct {
	*inventory
	at     []HostIndex
	guests [][]VMIndex
	load   []Load
	// ceiling is each host's limit, or the load at which it last settled if that was higher:
	// a host that is over a limit may swap VMs, but is never left worse.
	ceiling  []Load
	reserved map[HostIndex][]VMIndex
}

// NewCluster places each VM on the host that it starts on. It keeps the slices that it is given.
func NewCluster(hosts []Host, vms []VM, rules []Rule) (*Cluster, error) {
	c := &Cluster{
		inventory: &inventory{
			hosts: hosts, vms: vms, sharedRules: rules,
			hostByName: make(map[string]HostIndex, len(hosts)),
			vmByID:     make(map[VMID]VMIndex, len(vms)),
			limit:      make([]Load, len(hosts)),
			book:       bindRules(hosts, vms, rules),
			traits:     findScarceTraits(hosts, vms),
		},
		at:       make([]HostIndex, len(vms)),
		guests:   make([][]VMIndex, len(hosts)),
		load:     make([]Load, len(hosts)),
		ceiling:  make([]Load, len(hosts)),
		reserved: map[HostIndex][]VMIndex{},
	}
	for h := range hosts {
		if _, taken := c.hostByName[hosts[h].Name]; taken {
			return nil, fmt.Errorf("two hosts are named %q", hosts[h].Name)
		}
		c.hostByName[hosts[h].Name] = HostIndex(h)
		c.limit[h] = hosts[h].Limit()
	}
	for v := range vms {
		if _, taken := c.vmByID[vms[v].ID]; taken {
			return nil, fmt.Errorf("two VMs have the UUID %q", vms[v].ID)
		}
		host, known := c.hostByName[vms[v].StartsOn]
		if !known {
			return nil, fmt.Errorf("VM %q is on the unknown host %q", vms[v].Name, vms[v].StartsOn)
		}
		c.vmByID[vms[v].ID] = VMIndex(v)
		c.arrive(VMIndex(v), host)
	}
	for h := range hosts {
		c.Settle(HostIndex(h))
	}
	return c, nil
}

// Clone copies the placement and shares the rest.
func (c *Cluster) Clone() *Cluster {
	clone := &Cluster{
		inventory: c.inventory,
		at:        slices.Clone(c.at),
		guests:    make([][]VMIndex, len(c.guests)),
		load:      slices.Clone(c.load),
		ceiling:   slices.Clone(c.ceiling),
		reserved:  maps.Clone(c.reserved),
	}
	for h, guests := range c.guests {
		clone.guests[h] = slices.Clone(guests)
	}
	return clone
}

// Hosts lists the hosts by HostIndex. It is read-only.
func (c *Cluster) Hosts() []Host { return c.hosts }

// VMs lists the VMs by VMIndex. It is read-only.
func (c *Cluster) VMs() []VM { return c.vms }

// SharedRules lists the rules that were given to NewCluster. It is read-only.
func (c *Cluster) SharedRules() []Rule { return c.sharedRules }

// FindHost looks a host up by name.
func (c *Cluster) FindHost(name string) (HostIndex, bool) {
	host, found := c.hostByName[name]
	return host, found
}

// FindVM looks a VM up by UUID.
func (c *Cluster) FindVM(id VMID) (VMIndex, bool) {
	vm, found := c.vmByID[id]
	return vm, found
}

// HostOf says where vm is.
func (c *Cluster) HostOf(vm VMIndex) HostIndex { return c.at[vm] }

// Guests lists the VMs on host. It is read-only, and holds until the next move.
func (c *Cluster) Guests(host HostIndex) []VMIndex { return c.guests[host] }

// Load is what the VMs on host take, with those that have room reserved there.
func (c *Cluster) Load(host HostIndex) Load { return c.load[host] }

// Ceiling is the load that moves may leave on host: its limit, or more if it was already over.
func (c *Cluster) Ceiling(host HostIndex) Load { return c.ceiling[host] }

// Attracts reports whether traffic between a and b may draw them together.
// Between tenants it may not, or a guest could talk its way next to a victim.
func (c *Cluster) Attracts(a, b VMIndex) bool { return c.vms[a].Tenant == c.vms[b].Tenant }

// Place puts vm on host without asking the gate, and without settling either host.
func (c *Cluster) Place(vm VMIndex, host HostIndex) {
	from := c.at[vm]
	if from == host {
		return
	}
	i := slices.Index(c.guests[from], vm)
	c.guests[from] = slices.Delete(c.guests[from], i, i+1)
	c.load[from].Cores -= c.vms[vm].VCPUs
	c.load[from].Memory -= c.vms[vm].Memory
	c.arrive(vm, host)
}

// Reserve makes vm count on host as well as on its own, as a VM in mid-migration does.
func (c *Cluster) Reserve(vm VMIndex, host HostIndex) {
	if c.at[vm] != host && !slices.Contains(c.reserved[host], vm) {
		c.reserved[host] = append(slices.Clip(c.reserved[host]), vm)
		c.charge(vm, host)
	}
}

// Settle takes the present load of host as the state that later moves may not make worse.
func (c *Cluster) Settle(host HostIndex) { c.SettleAt(host, c.load[host]) }

// SettleAt is Settle for a step that is under way, given the load at which the step began.
func (c *Cluster) SettleAt(host HostIndex, load Load) {
	limit := c.limit[host]
	c.ceiling[host] = Load{max(limit.Cores, load.Cores), max(limit.Memory, load.Memory)}
}

func (c *Cluster) arrive(vm VMIndex, host HostIndex) {
	c.at[vm] = host
	c.guests[host] = append(c.guests[host], vm)
	c.charge(vm, host)
}

func (c *Cluster) charge(vm VMIndex, host HostIndex) {
	c.load[host].Cores += c.vms[vm].VCPUs
	c.load[host].Memory += c.vms[vm].Memory
}
