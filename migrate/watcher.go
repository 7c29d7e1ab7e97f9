package migrate

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"huddle/hwmodel"
)

const (
	slowestPoll = 500 * time.Millisecond
	fastestPoll = 10 * time.Millisecond
	// callPatience is how long the call may stay open while the hypervisor answers and shows no job.
	// It is well past the 30 s for which libvirt queues a call behind another.
	callPatience = 2 * time.Minute
	// startJitter is how far two readings of one job may disagree on when it began.
	startJitter = time.Second
)

// watcher follows one migration's job until it is gone.
type watcher struct {
	Move
	source Hypervisor
	// call is nil once the hypervisor's call has returned, or if there never was one.
	call   <-chan error
	hangUp context.CancelFunc

	ending Ending
	// beganBy is the latest time at which the job can have begun. It is zero until the job is seen.
	beganBy time.Time
	// foreign is set once the job on show is a later one, which someone else started.
	foreign    bool
	lowest     hwmodel.Bytes
	progressed time.Time
	// idleSince is the first of an unbroken run of looks that found no job.
	idleSince time.Time
}

func (w *watcher) watch(ctx context.Context) (Ending, error) {
	interval := slowestPoll
	for _, limit := range []time.Duration{w.Deadline, w.Stall} {
		if limit > 0 {
			interval = max(fastestPoll, min(interval, limit/4))
		}
	}
	poll := time.NewTicker(interval)
	defer poll.Stop()
	// A call that broke off may yet be carried out, so then the job must stay away for a while.
	var quiet time.Duration
	for {
		select {
		case <-ctx.Done():
		case <-poll.C:
		case err := <-w.call:
			if errors.Is(err, ErrRefused) {
				return Ending{}, err
			}
			w.call, w.idleSince = nil, time.Time{}
			if err != nil {
				quiet = interval
				if !w.ending.Stalled && ctx.Err() == nil {
					w.ending.Error = err.Error()
				}
			}
		}
		if ctx.Err() != nil {
			return w.ending, ctx.Err()
		}
		w.look(ctx)
		switch {
		case w.idleSince.IsZero():
		case w.call == nil && time.Since(w.idleSince) >= quiet:
			return w.ending, nil
		case w.call != nil && time.Since(w.idleSince) >= callPatience:
			w.hangUp()
			w.call, w.idleSince, quiet = nil, time.Time{}, interval
			w.ending.Error = cmp.Or(w.ending.Error, "the hypervisor's call did not return")
		}
	}
}

func (w *watcher) look(ctx context.Context) {
	asked := time.Now()
	job, err := w.source.Job(ctx, w.VM)
	switch {
	case errors.Is(err, ErrNoDomain), err == nil && !job.Active:
		if w.idleSince.IsZero() {
			w.idleSince = time.Now()
		}
		return
	case err != nil:
		w.idleSince = time.Time{}
		// A job whose figures cannot be read is still held to its limits, while the open call
		// shows it to be ours.
		if w.call == nil || w.beganBy.IsZero() {
			return
		}
		w.judge(time.Since(w.beganBy), false)
	default:
		w.idleSince = time.Time{}
		if w.record(job, asked); w.foreign {
			return
		}
		w.judge(job.Elapsed, true)
	}
	if w.ending.Stalled && ctx.Err() == nil {
		// Whether it worked shows at the next look, which tries again.
		_ = w.source.Abort(ctx, w.VM)
	}
}

func (w *watcher) record(job Job, asked time.Time) {
	now := time.Now()
	switch {
	case w.beganBy.IsZero():
		w.progressed = now
	case w.foreign, w.call == nil && asked.Add(-job.Elapsed).Sub(w.beganBy) > startJitter:
		w.foreign = true
		return
	}
	w.beganBy = now.Add(-job.Elapsed)
	// Nothing remains while the hosts set the migration up, which is no low to beat.
	if job.Remaining > 0 && (w.lowest == 0 || job.Remaining < w.lowest) {
		w.lowest, w.progressed = job.Remaining, now
	}
	if job.Sent > 0 {
		w.ending.Sent, w.ending.Remaining = job.Sent, job.Remaining
	}
	if w.OnProgress != nil {
		w.OnProgress(job)
	}
}

// judge decides whether to abort. Only a fresh reading can show a lack of progress.
func (w *watcher) judge(elapsed time.Duration, fresh bool) {
	switch {
	case w.ending.Stalled:
	case w.Deadline > 0 && elapsed >= w.Deadline:
		w.ending.Stalled, w.ending.Error = true, fmt.Sprintf("aborted at its deadline of %s", w.Deadline)
	case fresh && w.Stall > 0 && time.Since(w.progressed) >= w.Stall:
		w.ending.Stalled, w.ending.Error = true, fmt.Sprintf("aborted after %s without progress", w.Stall)
	}
}
