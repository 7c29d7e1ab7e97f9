// Package migrate is the interface to a hypervisor, and sees one migration through from start to end.
package migrate

import (
	"context"
	"errors"
	"time"

	"huddle/hwmodel"
)

// ErrNoDomain means that the host runs no such VM.
var ErrNoDomain = errors.New("no such running VM on this host")

// ErrRefused marks the one result of a migration that can be trusted: nothing was started.
var ErrRefused = errors.New("not started")

// Hypervisor is one host. It is safe for concurrent use. Every call ends with its context, and all
// but Migrate also after a deadline of the driver's own. A driver connects, and reconnects, on demand.
// It has no way to resume or destroy a VM.
type Hypervisor interface {
	Host(ctx context.Context) (Host, error)
	// Domains lists the active VMs, those in mid-migration included.
	Domains(ctx context.Context) ([]Domain, error)
	// Changed hints that Domains has news. Hints can be lost, so poll as well.
	Changed() <-chan struct{}

	// Migrate live-migrates a VM, peer to peer, and returns when the hypervisor does. The migration
	// goes on if the call ends early, so its result proves nothing: the outcome is what both hosts show.
	Migrate(ctx context.Context, vm hwmodel.VMID, to Destination, options Options) error
	// Job reads the progress of a VM's job, on the source.
	Job(ctx context.Context, vm hwmodel.VMID) (Job, error)
	// Abort stops a VM's outgoing migration, and no other kind of job.
	Abort(ctx context.Context, vm hwmodel.VMID) error
	// Welcome finishes a migration on its target. It sets autostart if asked, which migration loses,
	// and returns the bytes that the migration sent, or zero if that is not known. It can be repeated.
	Welcome(ctx context.Context, vm hwmodel.VMID, autostart bool) (hwmodel.Bytes, error)

	Close() error
}

// Host is the hardware under a hypervisor.
type Host struct {
	CPUs   int
	Memory hwmodel.Bytes
	// Busy is the share of CPU time that was not idle since the last call.
	Busy   float64
	Offers hwmodel.Traits
	// Cores and SpareCores are set only by the mock, whose cluster file states them.
	// Memory is then what VMs may take, with no reserve left to subtract.
	Cores, SpareCores hwmodel.Cores
}

// State is what an active VM is doing on one host.
type State string

// The states of a VM.
const (
	Running State = "running"
	// Paused is any pause that has nothing to do with migration.
	Paused State = "paused"
	// Outgoing is the source's copy while a migration job runs, paused for the handover or not.
	Outgoing State = "outgoing"
	// Incoming is the target's copy, which does not run yet.
	Incoming State = "incoming"
	// Stranded is a copy that a migration left paused, with no job to resume it.
	Stranded State = "stranded"
)

// Domain is an active VM on one host.
type Domain struct {
	ID     hwmodel.VMID
	Name   string
	VCPUs  hwmodel.Cores
	Memory hwmodel.Bytes
	NICs   []hwmodel.NIC
	State  State

	Persistent, Autostart bool
	// Tenant and Rules come from its metadata.
	Tenant string
	Rules  []hwmodel.Rule
	// Needs are what another host must offer to run it.
	Needs hwmodel.Traits
	// Unmovable says why it cannot migrate to any host. It is empty for a VM that can.
	Unmovable string
}

// Destination is where a migration goes. A driver checks both fields before it uses them.
type Destination struct {
	// Host is the target's name in the cluster.
	Host string
	// Address is the IP address or DNS name of the target on the migration network.
	Address string
}

// Options tune one migration.
type Options struct {
	// Bandwidth caps the bytes sent a second. Zero means no cap.
	Bandwidth hwmodel.Bytes
	// AutoConverge lets the hypervisor slow a guest that dirties memory faster than it is sent.
	AutoConverge bool
	// Encrypt sends the guest's memory over TLS.
	Encrypt bool
}

// Job is the progress of a VM's outgoing migration.
type Job struct {
	// Active is false if there is none.
	Active          bool
	Elapsed         time.Duration
	Sent, Remaining hwmodel.Bytes
}
