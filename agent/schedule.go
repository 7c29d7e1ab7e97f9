package agent

import (
	"context"
	"time"
)

// minLookGap lets a burst of hints and requests share one look at the hypervisor.
const minLookGap = 20 * time.Millisecond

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
		if wait := max(min(time.Until(s.lookAt), time.Until(routine)), minLookGap-time.Since(s.looked)); wait > 0 {
			return wait
		}
		a.startLook(ctx, s.reportWanted)
		s.looking, s.looked, s.lookAt, s.reportWanted = true, time.Now(), time.Time{}, false
	} else if time.Since(s.reported) >= interval {
		a.noteSlowLook(time.Since(s.looked))
		a.report()
	}
	return max(interval-time.Since(s.reported), minLookGap)
}
