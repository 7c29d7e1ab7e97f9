package fake

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"huddle/hwmodel"
	"huddle/internal/fake/protocol"
	"huddle/migrate"
	remote "huddle/migrate/fake"
)

// Driver is one pretend host, alike in process and over a socket.
type Driver = remote.Driver

// Tap is what a Driver opens.
type Tap = remote.Tap

type driver struct {
	cluster *Cluster
	host    *host
	hints   chan struct{}
}

// Driver connects to a host. Each agent that starts needs one of its own.
func (c *Cluster) Driver(name string) (Driver, error) {
	d, err := c.connect(name)
	if err != nil {
		return nil, err
	}
	return d, nil
}

func (c *Cluster) connect(name string) (*driver, error) {
	h, err := c.findHost(name)
	if err != nil {
		return nil, err
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	d := &driver{c, h, make(chan struct{}, 1)}
	h.listeners[d.hints] = true
	return d, nil
}

// call runs act under the cluster's lock, once the daemon answers.
func (d *driver) call(ctx context.Context, act func() error) error {
	var timeout <-chan time.Time
	for ctx.Err() == nil {
		d.cluster.mu.Lock()
		daemon, changed := d.host.daemon, d.host.daemonChanged
		if daemon == Up {
			defer d.cluster.mu.Unlock()
			return act()
		}
		d.cluster.mu.Unlock()
		if daemon == Down {
			return errors.New("the hypervisor's daemon is not running")
		}
		if timeout == nil {
			timeout = time.After(protocol.CallTimeout)
		}
		select {
		case <-changed:
		case <-ctx.Done():
		case <-timeout:
			return fmt.Errorf("the hypervisor's daemon gave no answer in %s", protocol.CallTimeout)
		}
	}
	return ctx.Err()
}

func (d *driver) callOn(ctx context.Context, vm hwmodel.VMID, act func(*domain) error) error {
	return d.call(ctx, func() error {
		dom, err := d.cluster.copyOn(d.host, vm)
		if err != nil {
			return err
		}
		return act(dom)
	})
}

func (d *driver) Host(ctx context.Context) (host migrate.Host, err error) {
	err = d.call(ctx, func() error {
		h := d.host
		host = migrate.Host{
			CPUs: cmp.Or(h.CPUs, int(h.Cores+h.SpareCores)), Memory: h.Memory, Offers: h.Offers,
			Cores: h.Cores, SpareCores: h.SpareCores, Busy: h.busy,
		}
		return nil
	})
	return host, err
}

func (d *driver) Domains(ctx context.Context) (domains []migrate.Domain, err error) {
	err = d.call(ctx, func() error {
		domains = make([]migrate.Domain, len(d.host.copies))
		for i, dom := range d.host.copies {
			domains[i] = dom.describe()
		}
		return nil
	})
	return domains, err
}

func (d *domain) describe() migrate.Domain {
	g := d.guest
	return migrate.Domain{
		ID: g.ID, Name: g.Name, VCPUs: g.VCPUs, Memory: g.Memory, NICs: d.nics, State: d.state,
		Persistent: d.persistent, Autostart: d.autostart,
		Tenant: g.Tenant, Rules: g.Rules, Needs: g.Needs, Unmovable: g.Unmovable,
	}
}

func (d *driver) Changed() <-chan struct{} { return d.hints }

func (d *driver) Migrate(ctx context.Context, vm hwmodel.VMID, to migrate.Destination, options migrate.Options) error {
	var (
		j        *job
		beginErr error
	)
	err := d.callOn(ctx, vm, func(dom *domain) error {
		// Pretend hosts are found by name, so they need no address.
		if to.Address != "" {
			if err := migrate.CheckAddress(to.Address); err != nil {
				return err
			}
		}
		described := dom.describe()
		if err := described.CheckMovable(); err != nil {
			return err
		}
		j, beginErr = d.cluster.begin(dom, to.Host, Migration{Options: options})
		return nil
	})
	switch {
	case err != nil:
		return fmt.Errorf("%w: %w", migrate.ErrRefused, err)
	case beginErr != nil:
		return beginErr
	}
	select {
	case err := <-j.result:
		return err
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (d *driver) Job(ctx context.Context, vm hwmodel.VMID) (job migrate.Job, err error) {
	err = d.callOn(ctx, vm, func(dom *domain) error {
		if dom.state == migrate.Outgoing {
			job = dom.guest.job.progress()
		}
		return nil
	})
	return job, err
}

func (d *driver) Abort(ctx context.Context, vm hwmodel.VMID) error {
	return d.callOn(ctx, vm, func(dom *domain) error {
		if dom.state == migrate.Outgoing {
			d.cluster.end(dom.guest.job, Aborted, errors.New("the migration was aborted"))
		}
		return nil
	})
}

func (d *driver) Welcome(ctx context.Context, vm hwmodel.VMID, autostart bool) (sent hwmodel.Bytes, err error) {
	err = d.callOn(ctx, vm, func(dom *domain) error {
		if autostart && !dom.persistent {
			return fmt.Errorf("%s is transient here, so it cannot start at boot", dom.guest.Name)
		}
		sent, dom.autostart = dom.received, dom.autostart || autostart
		d.cluster.changed(Welcomed, dom.guest, nil, d.host)
		return nil
	})
	return sent, err
}

func (d *driver) Close() error {
	d.cluster.mu.Lock()
	defer d.cluster.mu.Unlock()
	delete(d.host.listeners, d.hints)
	return nil
}
