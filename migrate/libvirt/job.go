package libvirt

import (
	"time"

	rpc "github.com/digitalocean/go-libvirt"

	"huddle/hwmodel"
	"huddle/migrate"
)

const (
	// jobPatience is how long a listing waits to hear of one domain's job.
	jobPatience = 2 * time.Second
	// stuckAfter is how long another client must have held a domain for it not to be asked at all.
	stuckAfter = 3 * time.Second

	noJob rpc.DomainJobOperation = 0
	// unnamedJob stands for a job for which libvirt gives no operation.
	unnamedJob rpc.DomainJobOperation = -1
)

type jobReading struct {
	operation rpc.DomainJobOperation
	progress  migrate.Job
	err       error
}

// readJob waits while another call holds the domain.
func (c *connection) readJob(domain rpc.Domain) jobReading {
	kind, stats, err := c.DomainGetJobStats(domain, 0)
	switch {
	case hasCode(err, rpc.ErrOperationUnsupported):
		// libvirt says that only a migration's source has figures.
		return jobReading{operation: rpc.DomainJobOperationStrMigrationIn}
	case hasCode(err, rpc.ErrNoSupport):
		// A driver without the call, such as libvirt's test driver, has no jobs. QEMU's has it.
		return jobReading{}
	case err != nil || kind == int32(rpc.DomainJobNone):
		return jobReading{err: err}
	}
	reading := jobReading{operation: rpc.DomainJobOperation(param[int32](stats, rpc.DomainJobOperationStr))}
	switch reading.operation {
	case noJob:
		reading.operation = unnamedJob
	case rpc.DomainJobOperationStrMigrationOut:
		reading.progress = migrate.Job{
			Active:    true,
			Elapsed:   time.Duration(param[uint64](stats, rpc.DomainJobTimeElapsed)) * time.Millisecond,
			Sent:      hwmodel.Bytes(param[uint64](stats, rpc.DomainJobDataProcessed)),
			Remaining: hwmodel.Bytes(param[uint64](stats, rpc.DomainJobDataRemaining)),
		}
	}
	return reading
}

// jobWatch follows a domain's job for listings, which one QEMU that hangs must not hold up.
type jobWatch struct {
	// operation is the last one known.
	operation rpc.DomainJobOperation
	// pending is the question that has had no answer yet.
	pending chan jobReading
	stuck   bool
}

func (w *jobWatch) isIdle() bool { return w.operation == noJob && w.pending == nil && !w.stuck }

// poll leaves a domain that is stuck alone, unless it may be an incoming copy, which answers at once.
func (w *jobWatch) poll(c *connection, domain rpc.Domain, mayBeIncoming bool) error {
	if w.pending != nil && len(w.pending) == 0 {
		return nil
	}
	// An answer that came late is out of date.
	w.pending = nil
	control, _, heldFor, err := c.DomainGetControlInfo(domain, 0)
	if err != nil {
		return err
	}
	w.stuck = control == uint32(rpc.DomainControlError) ||
		control != uint32(rpc.DomainControlOk) && time.Duration(heldFor)*time.Millisecond > stuckAfter
	if w.stuck && !mayBeIncoming {
		return nil
	}
	answer := make(chan jobReading, 1)
	go func() { answer <- c.readJob(domain) }()
	select {
	case reading := <-answer:
		// If the domain or the daemon is gone, the caller's next call says so.
		if w.stuck = reading.err != nil; !w.stuck {
			w.operation = reading.operation
		}
	case <-time.After(jobPatience):
		w.pending = answer
	}
	return nil
}

var jobNames = map[rpc.DomainJobOperation]string{
	rpc.DomainJobOperationStrStart:          "start",
	rpc.DomainJobOperationStrSave:           "save",
	rpc.DomainJobOperationStrRestore:        "restore",
	rpc.DomainJobOperationStrSnapshot:       "snapshot",
	rpc.DomainJobOperationStrSnapshotRevert: "snapshot",
	rpc.DomainJobOperationStrSnapshotDelete: "snapshot",
	rpc.DomainJobOperationStrDump:           "dump",
	rpc.DomainJobOperationStrBackup:         "backup",
}

// obstacle says why the job bars a migration. A migration's own job shows in the domain's state instead.
func (w *jobWatch) obstacle() string {
	switch {
	case w.isIdle(), w.operation == rpc.DomainJobOperationStrMigrationIn, w.operation == rpc.DomainJobOperationStrMigrationOut:
		return ""
	case jobNames[w.operation] != "":
		return "a " + jobNames[w.operation] + " job is running"
	case w.operation != noJob:
		return "another job is running"
	}
	return "it is busy with another job, or its QEMU does not answer"
}
