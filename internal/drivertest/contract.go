// Package drivertest is the contract that every hypervisor driver must keep, so that the mock
// cannot drift from libvirt.
package drivertest

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"huddle/hwmodel"
	"huddle/migrate"
)

// Host is one hypervisor under test.
type Host struct {
	migrate.Hypervisor
	Destination migrate.Destination
}

// Cluster is two hosts, with one persistent VM that has autostart and runs on the first.
type Cluster struct {
	Hosts [2]Host
	VM    hwmodel.VM
	// Endless are options under which a migration runs until it is aborted, and Slow ones
	// under which it takes some seconds.
	Endless, Slow migrate.Options
	// SetPaused pauses or resumes the VM on the first host, as an operator would.
	SetPaused func(paused bool)
	// Await fails the test unless check comes to give no error.
	Await func(t testing.TB, what string, check func() error)
}

type contract struct {
	Cluster
	t              *testing.T
	ctx            context.Context
	source, target Host
}

// Run takes the VM through its life. Each part starts from where the last one left it.
func Run(t *testing.T, cluster Cluster) {
	c := contract{cluster, t, t.Context(), cluster.Hosts[0], cluster.Hosts[1]}
	c.describesHostsAndVM()
	c.refusesWhatItCannotDo()
	c.refusesAPausedVM()
	c.abortLeavesTheVMRunning()
	c.migrationOutlivesItsCaller()
	c.movesBack()
}

func (c *contract) must(err error) {
	c.t.Helper()
	if err != nil {
		c.t.Fatal(err)
	}
}

// absent is the state of a VM that a host does not list.
const absent migrate.State = "absent"

func (c *contract) await(host Host, state migrate.State) (found migrate.Domain) {
	c.t.Helper()
	c.Await(c.t, fmt.Sprintf("the VM to be %s on %s", state, host.Destination.Host), func() error {
		domains, err := host.Domains(c.ctx)
		found = migrate.Domain{State: absent}
		if i := slices.IndexFunc(domains, func(d migrate.Domain) bool { return d.ID == c.VM.ID }); i >= 0 {
			found = domains[i]
		}
		if found.State == migrate.Stranded {
			c.t.Errorf("a sound migration shows as stranded on %s", host.Destination.Host)
		}
		if err == nil && found.State != state {
			err = fmt.Errorf("it is %s", found.State)
		}
		return err
	})
	return found
}

// hinted demands that act makes the host hint at news.
func (c *contract) hinted(host Host, act func()) {
	c.t.Helper()
	select {
	case <-host.Changed():
	default:
	}
	act()
	c.Await(c.t, "a hint from "+host.Destination.Host, func() error {
		select {
		case <-host.Changed():
			return nil
		default:
			return errors.New("there was none")
		}
	})
}

func (c *contract) describesHostsAndVM() {
	host, err := c.target.Host(c.ctx)
	c.must(err)
	if host.CPUs < 1 || host.Memory < c.VM.Memory || host.Busy < 0 || host.Busy > 1 {
		c.t.Errorf("host = %+v", host)
	}
	d := c.await(c.source, migrate.Running)
	if d.Name != c.VM.Name || d.VCPUs != c.VM.VCPUs || d.Memory != c.VM.Memory || d.Tenant != c.VM.Tenant ||
		!d.Persistent || !d.Autostart || d.Unmovable != "" {
		c.t.Errorf("domain = %+v, want %+v", d, c.VM)
	}
	if len(d.NICs) != 1 || d.NICs[0].MAC != c.VM.MACs[0] || d.NICs[0].Device == "" || d.NICs[0].Blind != "" {
		c.t.Fatalf("NICs = %+v", d.NICs)
	}
	c.await(c.target, absent)
}

func (c *contract) refusesWhatItCannotDo() {
	_, jobErr := c.target.Job(c.ctx, c.VM.ID)
	_, welcomeErr := c.target.Welcome(c.ctx, c.VM.ID, true)
	for call, err := range map[string]error{
		"Job": jobErr, "Welcome": welcomeErr, "Abort": c.target.Abort(c.ctx, c.VM.ID),
		"Migrate":           c.target.Migrate(c.ctx, c.VM.ID, c.source.Destination, c.Slow),
		"Abort of nonsense": c.source.Abort(c.ctx, "no UUID"),
	} {
		if !errors.Is(err, migrate.ErrNoDomain) {
			c.t.Errorf("%s on a host without the VM: %v, want ErrNoDomain", call, err)
		}
	}
	bent := c.target.Destination
	bent.Address += "/system?no_verify=1"
	if err := c.source.Migrate(c.ctx, c.VM.ID, bent, c.Slow); !errors.Is(err, migrate.ErrRefused) {
		c.t.Fatalf("migration to %q: %v, want ErrRefused", bent.Address, err)
	}
	c.must(c.source.Abort(c.ctx, c.VM.ID))
	if job, err := c.source.Job(c.ctx, c.VM.ID); err != nil || job.Active {
		c.t.Errorf("job of an idle VM = %+v, %v", job, err)
	}
	ended, cancel := context.WithCancel(c.ctx)
	cancel()
	if _, err := c.source.Domains(ended); !errors.Is(err, context.Canceled) {
		c.t.Errorf("call with a context that has ended: %v", err)
	}
}

func (c *contract) refusesAPausedVM() {
	c.hinted(c.source, func() { c.SetPaused(true) })
	c.await(c.source, migrate.Paused)
	if err := c.source.Migrate(c.ctx, c.VM.ID, c.target.Destination, c.Slow); !errors.Is(err, migrate.ErrRefused) {
		c.t.Fatalf("migration of a paused VM: %v, want ErrRefused", err)
	}
	c.SetPaused(false)
	c.await(c.source, migrate.Running)
}

// begin returns in mid-migration.
func (c *contract) begin(ctx context.Context, options migrate.Options) <-chan error {
	c.t.Helper()
	result := make(chan error, 1)
	c.hinted(c.target, func() {
		go func() { result <- c.source.Migrate(ctx, c.VM.ID, c.target.Destination, options) }()
	})
	c.await(c.source, migrate.Outgoing)
	c.Await(c.t, "progress", func() error {
		job, err := c.source.Job(c.ctx, c.VM.ID)
		if err == nil && (!job.Active || job.Sent == 0 || job.Remaining == 0 || job.Elapsed == 0) {
			err = fmt.Errorf("job = %+v", job)
		}
		return err
	})
	if d := c.await(c.target, migrate.Incoming); d.Persistent || d.NICs[0].Device == "" || d.NICs[0].MAC != c.VM.MACs[0] {
		c.t.Errorf("incoming domain = %+v", d)
	}
	return result
}

func (c *contract) abortLeavesTheVMRunning() {
	result := c.begin(c.ctx, c.Endless)
	if err := c.source.Migrate(c.ctx, c.VM.ID, c.target.Destination, c.Slow); !errors.Is(err, migrate.ErrRefused) {
		c.t.Errorf("second migration at once: %v, want ErrRefused", err)
	}
	c.must(c.target.Abort(c.ctx, c.VM.ID))
	if job, err := c.target.Job(c.ctx, c.VM.ID); err != nil || job.Active {
		c.t.Errorf("job on the target = %+v, %v; want none", job, err)
	}
	if job, err := c.source.Job(c.ctx, c.VM.ID); err != nil || !job.Active {
		c.t.Errorf("job after an abort on the target = %+v, %v; want it to go on", job, err)
	}
	c.must(c.source.Abort(c.ctx, c.VM.ID))
	if err := <-result; err == nil || errors.Is(err, migrate.ErrRefused) {
		c.t.Errorf("aborted migration returned %v", err)
	}
	if d := c.await(c.source, migrate.Running); !d.Persistent || !d.Autostart {
		c.t.Errorf("domain after an abort = %+v", d)
	}
	c.await(c.target, absent)
}

func (c *contract) migrationOutlivesItsCaller() {
	ctx, hangUp := context.WithCancel(c.ctx)
	result := c.begin(ctx, c.Slow)
	hangUp()
	if err := <-result; !errors.Is(err, context.Canceled) {
		c.t.Errorf("call that was cut short returned %v", err)
	}
	ending, err := migrate.Move{VM: c.VM.ID}.Watch(c.ctx, c.source)
	if err != nil || ending.Stalled || ending.Error != "" {
		c.t.Errorf("watching it: %+v, %v", ending, err)
	}
	c.await(c.source, absent)
	if d := c.await(c.target, migrate.Running); !d.Persistent || d.Autostart || d.Tenant != c.VM.Tenant {
		c.t.Errorf("domain on arrival = %+v; want it persistent, with autostart lost", d)
	}
	for range 2 {
		sent, err := c.target.Welcome(c.ctx, c.VM.ID, true)
		c.must(err)
		if sent < c.VM.Memory/10 || sent > c.VM.Memory*10 {
			c.t.Errorf("the migration of %v sent %v", c.VM.Memory, sent)
		}
	}
	if !c.await(c.target, migrate.Running).Autostart {
		c.t.Error("Welcome did not set autostart")
	}
}

func (c *contract) movesBack() {
	ending, err := migrate.Move{VM: c.VM.ID, To: c.source.Destination}.Run(c.ctx, c.target)
	if err != nil || ending.Error != "" {
		c.t.Fatalf("moving back: %+v, %v", ending, err)
	}
	c.await(c.target, absent)
	_, err = c.source.Welcome(c.ctx, c.VM.ID, false)
	c.must(err)
	if d := c.await(c.source, migrate.Running); !d.Persistent || d.Autostart {
		c.t.Errorf("domain back home = %+v; want it persistent, with no autostart", d)
	}
}
