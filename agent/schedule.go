package agent

import (
	"context"
	"time"
)

const (
	// minLookGap lets a burst of hints and requests share one look at the hypervisor.
	minLookGap = 20 * time.Millisecond
	// With a window of reports unanswered, looks are slowLookGap apart. More reports would only
	// lengthen the queue of a brain that is behind, until all that it read was too old to act on.
	window      = 3
	slowLookGap = 500 * time.Millisecond
)

// schedule says when to look at the hypervisor and when to report. A report follows a look, unless
// the look is so slow that the report would be late.
type schedule struct {
	reported, looked time.Time
	// lookAt is when a look is wanted, or zero.
	lookAt time.Time
	// reportWanted is for the next look to start, which then reports even if nothing has changed.
	reportWanted bool
	looking      bool
}

func (s *schedule) wantLook(delay time.Duration) {
	if at := time.Now().Add(delay); s.lookAt.IsZero() || at.Before(s.lookAt) {
		s.lookAt = at
	}
}

func (s *schedule) wantReport(delay time.Duration) {
	s.reportWanted = true
	s.wantLook(delay)
}

// promisedInterval leaves room for slowing down.
func (a *Agent) promisedInterval() time.Duration {
	return max(a.config.ReportInterval.Duration(), 2*slowLookGap)
}

// keepSchedule does what is due, and returns the time until something is again.
func (a *Agent) keepSchedule(ctx context.Context) time.Duration {
	s, interval := &a.schedule, a.config.ReportInterval.Duration()
	if !s.looking {
		// The look starts early, so that the report is on time.
		routine := s.reported.Add(interval - interval/10)
		if !time.Now().Before(routine) {
			s.wantReport(0)
		}
		if s.lookAt.IsZero() {
			return time.Until(routine)
		}
		gap := minLookGap
		if a.tickets.last-a.answers.seq >= window {
			gap = slowLookGap
		}
		if wait := max(min(time.Until(s.lookAt), time.Until(routine)), gap-time.Since(s.looked)); wait > 0 {
			return wait
		}
		a.startLook(ctx, s.reportWanted)
		s.looking, s.looked, s.lookAt, s.reportWanted = true, time.Now(), time.Time{}, false
	} else if time.Since(s.reported) >= a.promisedInterval() {
		a.noteSlowLook(time.Since(s.looked))
		a.report()
	}
	return max(a.promisedInterval()-time.Since(s.reported), minLookGap)
}
