package libvirt

import (
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	rpc "github.com/digitalocean/go-libvirt"

	"huddle/hwmodel"
	"huddle/migrate"
)

// arrivalPoll is how often Welcome looks whether libvirt has closed an incoming job.
const arrivalPoll = 50 * time.Millisecond

func (d *driver) Migrate(ctx context.Context, vm hwmodel.VMID, to migrate.Destination, options migrate.Options) error {
	perform, conn, err := d.prepare(ctx, vm, to, options)
	if err != nil {
		return fmt.Errorf("%w: %w", migrate.ErrRefused, err)
	}
	defer conn.hangUp()
	defer d.hint()
	result := make(chan error, 1)
	go func() { result <- perform() }()
	select {
	case err := <-result:
		return explainLoss(err)
	case <-ctx.Done():
		return ctx.Err()
	}
}

// prepare judges the domain afresh. The call gets a connection of its own, since it has no deadline
// and must outlive any other call that misses one.
func (d *driver) prepare(ctx context.Context, vm hwmodel.VMID, to migrate.Destination, options migrate.Options) (func() error, *connection, error) {
	daemon, stream, err := d.config.uris(to.Address)
	if err != nil {
		return nil, nil, fmt.Errorf("migration address of %q: %w", to.Host, err)
	}
	conn, err := d.connect(ctx)
	if err != nil {
		return nil, nil, err
	}
	perform, err := ask(ctx, d, func(s *session) (func() error, error) {
		handle, domain, err := s.judgeAfresh(vm)
		return func() error {
			defer s.note(handle.UUID)
			_, err := conn.DomainMigratePerform3Params(handle, rpc.OptString{daemon},
				migrationParams(stream, options), nil, migrationFlags(domain.Persistent, options))
			if answered(err) {
				return fmt.Errorf("libvirt, migrating to %s over %s: %w", to.Address, d.config.transport(), err)
			}
			return err
		}, err
	})
	if err != nil {
		conn.hangUp()
		return nil, nil, err
	}
	return perform, conn, nil
}

func (s *session) judgeAfresh(vm hwmodel.VMID) (rpc.Domain, migrate.Domain, error) {
	handle, err := s.find(vm)
	if err != nil {
		return handle, migrate.Domain{}, err
	}
	s.note(handle.UUID)
	domains, err := s.listDomains()
	if err != nil {
		return handle, migrate.Domain{}, err
	}
	i := slices.IndexFunc(domains, func(d migrate.Domain) bool { return d.ID == formatUUID(handle.UUID) })
	if i < 0 {
		return handle, migrate.Domain{}, migrate.ErrNoDomain
	}
	return handle, domains[i], domains[i].CheckMovable()
}

// migrationFlags never has post-copy, which loses the guest if the link fails, nor the unsafe flag.
func migrationFlags(persistent bool, options migrate.Options) rpc.DomainMigrateFlags {
	flags := rpc.MigrateLive | rpc.MigratePeer2peer | rpc.MigrateAbortOnError
	if persistent {
		flags |= rpc.MigratePersistDest | rpc.MigrateUndefineSource
	}
	if options.AutoConverge {
		flags |= rpc.MigrateAutoConverge
	}
	if options.Encrypt {
		flags |= rpc.MigrateTLS
	}
	return flags
}

func migrationParams(stream string, options migrate.Options) []rpc.TypedParam {
	params := []rpc.TypedParam{{Field: rpc.MigrateParamURI, Value: *rpc.NewTypedParamValueString(stream)}}
	if options.Bandwidth > 0 {
		// libvirt counts in MiB/s, and takes zero for no cap.
		limit := max(uint64(options.Bandwidth)>>20, 1)
		params = append(params, rpc.TypedParam{Field: rpc.MigrateParamBandwidth, Value: *rpc.NewTypedParamValueUllong(limit)})
	}
	return params
}

func (d *driver) Job(ctx context.Context, vm hwmodel.VMID) (migrate.Job, error) {
	return ask(ctx, d, func(s *session) (migrate.Job, error) {
		_, job, err := s.outgoingJob(vm)
		return job, err
	})
}

func (s *session) outgoingJob(vm hwmodel.VMID) (rpc.Domain, migrate.Job, error) {
	handle, err := s.find(vm)
	if err != nil {
		return handle, migrate.Job{}, err
	}
	reading := s.readJob(handle)
	if answered(reading.err) {
		if _, err := s.find(vm); err != nil {
			return handle, migrate.Job{}, err
		}
	}
	// Whoever watches a job wants listings that agree with it.
	s.note(handle.UUID)
	return handle, reading.progress, reading.err
}

func (d *driver) Abort(ctx context.Context, vm hwmodel.VMID) error {
	_, err := ask(ctx, d, func(s *session) (none struct{}, err error) {
		handle, job, err := s.outgoingJob(vm)
		if err != nil || !job.Active {
			return none, err
		}
		return none, s.DomainAbortJob(handle)
	})
	return err
}

func (d *driver) Welcome(ctx context.Context, vm hwmodel.VMID, autostart bool) (hwmodel.Bytes, error) {
	return ask(ctx, d, func(s *session) (hwmodel.Bytes, error) {
		handle, err := s.find(vm)
		if err != nil {
			return 0, err
		}
		// The guest runs a moment before its job closes, and only then are the figures there.
		for ctx.Err() == nil && s.readJob(handle).operation == rpc.DomainJobOperationStrMigrationIn {
			time.Sleep(arrivalPoll)
		}
		if autostart {
			if err := s.DomainSetAutostart(handle, 1); err != nil {
				return 0, fmt.Errorf("setting autostart: %w", err)
			}
			s.hint()
		}
		_, stats, err := s.DomainGetJobStats(handle, rpc.DomainJobStatsCompleted|rpc.DomainJobStatsKeepCompleted)
		if rpc.DomainJobOperation(param[int32](stats, rpc.DomainJobOperationStr)) != rpc.DomainJobOperationStrMigrationIn {
			return 0, err
		}
		return hwmodel.Bytes(param[uint64](stats, rpc.DomainJobDataProcessed)), nil
	})
}

// find looks up an active domain.
func (c *connection) find(vm hwmodel.VMID) (rpc.Domain, error) {
	id, err := hex.DecodeString(strings.ReplaceAll(string(vm), "-", ""))
	if err != nil || len(id) != len(rpc.UUID{}) {
		return rpc.Domain{}, migrate.ErrNoDomain
	}
	handle, err := c.DomainLookupByUUID(rpc.UUID(id))
	if rpc.IsNotFound(err) || err == nil && handle.ID < 0 {
		return handle, migrate.ErrNoDomain
	}
	return handle, err
}

func formatUUID(id rpc.UUID) hwmodel.VMID {
	digits := hex.EncodeToString(id[:])
	return hwmodel.VMID(digits[:8] + "-" + digits[8:12] + "-" + digits[12:16] + "-" + digits[16:20] + "-" + digits[20:])
}
