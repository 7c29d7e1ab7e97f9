// Package fake is a pretend cluster of hypervisors, whose guests send frames and whose migrations
// take time and can fail. It can be used in process, or served on a socket.
package fake

import (
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"sync"
	"time"

	"huddle/hwmodel"
	"huddle/migrate"
)

// Options shape a Cluster. The callbacks run under its lock, so they must not call it.
type Options struct {
	// MigrationTime is how long a migration takes. Zero means a second.
	MigrationTime time.Duration
	// FailRate is the share of migrations that fail, drawn from Seed.
	FailRate float64
	Seed     uint64
	// Fate, if set, scripts each migration in place of FailRate.
	Fate func(Migration) Fate
	// Observe, if set, is shown the truth after every change.
	Observe func(Truth)
}

// Cluster is the pretend hosts and their VMs. It is safe for concurrent use, and has timers but no
// goroutine of its own.
type Cluster struct {
	options Options
	hosts   map[string]*host

	mu     sync.Mutex
	random *rand.Rand
	guests map[hwmodel.VMID]*guest
	// inOrder keeps every listing repeatable.
	inOrder    []*guest
	macs       map[hwmodel.MAC]bool
	migrations int
}

type host struct {
	hwmodel.Host
	busy   float64
	daemon Daemon
	// daemonChanged is closed, and replaced, when daemon changes.
	daemonChanged chan struct{}
	copies        []*domain
	taps          int
	listeners     map[chan struct{}]bool
}

// guest is a VM, wherever it runs.
type guest struct {
	hwmodel.VM
	ip     netip.Addr
	copies []*domain
	job    *job
	outbox outbox
}

// domain is one host's copy of a guest.
type domain struct {
	guest                 *guest
	host                  *host
	state                 migrate.State
	nics                  []hwmodel.NIC
	persistent, autostart bool
	// received is what the migration that brought it here sent.
	received hwmodel.Bytes
}

// New starts each VM of model where it is placed, as a persistent domain with autostart.
// A VM with no MAC address is given one that no other has.
func New(model *hwmodel.Cluster, options Options) *Cluster {
	c := &Cluster{
		options: options,
		hosts:   map[string]*host{},
		random:  rand.New(rand.NewPCG(options.Seed, 0)),
		guests:  map[hwmodel.VMID]*guest{},
		macs:    map[hwmodel.MAC]bool{},
	}
	for _, h := range model.Hosts() {
		c.hosts[h.Name] = &host{Host: h, daemonChanged: make(chan struct{}), listeners: map[chan struct{}]bool{}}
	}
	for _, vm := range model.VMs() {
		for _, mac := range vm.MACs {
			c.macs[mac] = true
		}
	}
	for v, vm := range model.VMs() {
		c.boot(vm, c.hosts[model.Hosts()[model.HostOf(hwmodel.VMIndex(v))].Name])
	}
	return c
}

func (c *Cluster) boot(vm hwmodel.VM, on *host) {
	g := c.guests[vm.ID]
	if g == nil {
		n := len(c.inOrder) + 1
		g = &guest{ip: netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})}
		g.outbox.ready.L = &c.mu
		c.guests[vm.ID], c.inOrder = g, append(c.inOrder, g)
	}
	if len(vm.MACs) == 0 {
		vm.MACs = g.MACs
	}
	for n := len(c.inOrder); len(vm.MACs) == 0; n++ {
		if mac := (hwmodel.MAC{0x52, 0x54, 0xfa, byte(n >> 16), byte(n >> 8), byte(n)}); !c.macs[mac] {
			vm.MACs = []hwmodel.MAC{mac}
		}
	}
	for _, mac := range vm.MACs {
		c.macs[mac] = true
	}
	g.VM = vm
	d := g.addCopy(on, migrate.Running)
	d.persistent, d.autostart = true, true
}

func (g *guest) addCopy(on *host, state migrate.State) *domain {
	d := &domain{guest: g, host: on, state: state}
	for _, mac := range g.MACs {
		d.nics = append(d.nics, hwmodel.NIC{MAC: mac, Device: fmt.Sprintf("vnet%d", on.taps)})
		on.taps++
	}
	d.nics[0].IPs = []netip.Addr{g.ip}
	g.copies, on.copies = append(g.copies, d), append(on.copies, d)
	return d
}

func (d *domain) remove() {
	same := func(other *domain) bool { return other == d }
	d.guest.copies = slices.DeleteFunc(d.guest.copies, same)
	d.host.copies = slices.DeleteFunc(d.host.copies, same)
}

// executes reports whether the guest's code runs in this copy.
func (d *domain) executes() bool { return d.state == migrate.Running || d.state == migrate.Outgoing }

func (c *Cluster) findHost(name string) (*host, error) {
	h := c.hosts[name]
	if h == nil {
		return nil, fmt.Errorf("the mock's cluster has no host named %q", name)
	}
	return h, nil
}

func (c *Cluster) copyOn(h *host, vm hwmodel.VMID) (*domain, error) {
	if g := c.guests[vm]; g != nil {
		for _, d := range g.copies {
			if d.host == h {
				return d, nil
			}
		}
	}
	return nil, migrate.ErrNoDomain
}

// changed tells the guest's taps, the hosts' drivers and the observer.
func (c *Cluster) changed(event Event, g *guest, m *Migration, hosts ...*host) {
	g.outbox.ready.Broadcast()
	for _, h := range hosts {
		h.hint()
	}
	if c.options.Observe != nil {
		truth := c.truth()
		truth.Event, truth.VM = event, g.ID
		if m != nil {
			truth.Migration = *m
		}
		c.options.Observe(truth)
	}
}

func (h *host) hint() {
	if h.daemon != Up {
		return
	}
	for listener := range h.listeners {
		select {
		case listener <- struct{}{}:
		default:
		}
	}
}
