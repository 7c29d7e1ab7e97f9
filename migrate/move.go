package migrate

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"huddle/hwmodel"
)

// Move is one migration, seen from its source.
type Move struct {
	VM      hwmodel.VMID
	To      Destination
	Options Options
	// It is aborted once it has run for Deadline, or once the bytes that remain have reached no
	// new low for Stall. Zero means no limit.
	Deadline, Stall time.Duration
	// OnProgress, if set, is given each reading of the running job.
	OnProgress func(Job)
}

// Ending is what the source knows once a migration's job is gone. It does not say where the VM
// runs: the hosts' lists of domains do.
type Ending struct {
	// Sent and Remaining are the last progress seen.
	Sent, Remaining hwmodel.Bytes
	// Error is why it was aborted, or what the hypervisor's call returned.
	Error string
	// Stalled is set if it was aborted for its deadline or for lack of progress.
	Stalled bool
}

// Run starts the migration and returns once source has been seen to have no such job, however long
// the hypervisor is away meanwhile. It fails in two ways only: with ErrRefused if nothing was
// started, or with the context's error, in which case the migration goes on and Watch can pick it up.
func (m Move) Run(ctx context.Context, source Hypervisor) (Ending, error) {
	if err := m.checkMovable(ctx, source); err != nil {
		return Ending{}, fmt.Errorf("%w: %w", ErrRefused, err)
	}
	callCtx, hangUp := context.WithCancel(ctx)
	defer hangUp()
	call := make(chan error, 1)
	go func() { call <- source.Migrate(callCtx, m.VM, m.To, m.Options) }()
	w := watcher{Move: m, source: source, call: call, hangUp: hangUp}
	return w.watch(ctx)
}

// Watch is Run for a migration that is already under way, or over. It never starts one.
func (m Move) Watch(ctx context.Context, source Hypervisor) (Ending, error) {
	w := watcher{Move: m, source: source}
	return w.watch(ctx)
}

func (m Move) checkMovable(ctx context.Context, source Hypervisor) error {
	domains, err := source.Domains(ctx)
	if err != nil {
		return err
	}
	i := slices.IndexFunc(domains, func(d Domain) bool { return d.ID == m.VM })
	if i < 0 {
		return ErrNoDomain
	}
	return domains[i].CheckMovable()
}

// CheckMovable says why a migration of the domain may not start now.
func (d *Domain) CheckMovable() error {
	switch {
	case d.State != Running:
		return fmt.Errorf("%s is %s, not running", d.Name, d.State)
	case d.Unmovable != "":
		return errors.New(d.Name + " cannot migrate: " + d.Unmovable)
	}
	return nil
}
