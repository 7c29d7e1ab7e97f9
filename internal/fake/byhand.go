package fake

import (
	"errors"
	"fmt"

	"huddle/hwmodel"
	"huddle/migrate"
)

// Daemon is the state of a host's hypervisor daemon. Guests run whatever it is.
type Daemon int

// The states of a daemon. A restart is Down and then Up.
const (
	Up Daemon = iota
	// Hung answers no call until it changes. Migrations go on.
	Hung
	// Down fails every call, and the migrations from and to its host.
	Down
)

// SetDaemon hangs, stops or revives the daemon of a host.
func (c *Cluster) SetDaemon(name string, daemon Daemon) error {
	h, err := c.findHost(name)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	close(h.daemonChanged)
	h.daemon, h.daemonChanged = daemon, make(chan struct{})
	for _, g := range c.inOrder {
		if j := g.job; daemon == Down && j != nil && (j.source.host == h || j.target.host == h) {
			c.end(j, Fails, fmt.Errorf("lost the connection to the hypervisor of %s", name))
		}
	}
	h.hint()
	return nil
}

// SetBusy sets the share of a host's CPU time that is in use.
func (c *Cluster) SetBusy(name string, share float64) error {
	h, err := c.findHost(name)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	h.busy = share
	return nil
}

// Start boots a new or stopped VM on the host that it StartsOn.
func (c *Cluster) Start(vm hwmodel.VM) error {
	h, err := c.findHost(vm.StartsOn)
	if err != nil {
		return err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if g := c.guests[vm.ID]; g != nil && len(g.copies) > 0 {
		return fmt.Errorf("%s is active already", g.Name)
	}
	c.boot(vm, h)
	c.changed(Started, c.guests[vm.ID], nil, h)
	return nil
}

// Stop ends every copy of a VM, and fails its migration.
func (c *Cluster) Stop(vm hwmodel.VMID) error {
	return c.byHand(vm, func(g *guest) error {
		if g.job != nil {
			c.end(g.job, Fails, errors.New("the VM was stopped"))
		}
		var hosts []*host
		for len(g.copies) > 0 {
			hosts = append(hosts, g.copies[0].host)
			g.copies[0].remove()
		}
		c.changed(Stopped, g, nil, hosts...)
		return nil
	})
}

// SetPaused pauses a running VM, or resumes a paused one.
func (c *Cluster) SetPaused(vm hwmodel.VMID, paused bool) error {
	from, to := migrate.Paused, migrate.Running
	if paused {
		from, to = to, from
	}
	return c.byHand(vm, func(g *guest) error {
		d := g.copies[0]
		if d.state != from {
			return fmt.Errorf("%s is %s", g.Name, d.state)
		}
		d.state = to
		c.changed(PauseChanged, g, nil, d.host)
		return nil
	})
}

// Move begins a migration as an operator would, and returns at once. It has a Fate like any other.
func (c *Cluster) Move(vm hwmodel.VMID, to string) error {
	return c.byHand(vm, func(g *guest) error {
		d := g.copies[0]
		switch {
		case d.state != migrate.Running:
			return fmt.Errorf("%s is %s", g.Name, d.state)
		case d.host.daemon != Up:
			return fmt.Errorf("cannot reach the hypervisor of %s", d.host.Name)
		}
		_, err := c.begin(d, to, Migration{ByHand: true})
		return err
	})
}

func (c *Cluster) byHand(vm hwmodel.VMID, act func(*guest) error) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	g := c.guests[vm]
	if g == nil || len(g.copies) == 0 {
		return migrate.ErrNoDomain
	}
	return act(g)
}
