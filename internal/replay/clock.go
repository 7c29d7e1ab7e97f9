package replay

import (
	"iter"
	"math"
	"time"
)

// singleDecisions is how many decisions in a row without traffic are made one by one. After
// that, each covers twice the intervals of the one before, so a gap costs its logarithm.
const singleDecisions = 64

// clock says when decisions fall: at the first row's time plus each multiple of the interval.
type clock struct {
	interval   time.Duration
	last, next time.Time
}

func (c *clock) start(first time.Time) { c.last, c.next = first, first.Add(c.interval) }

// advance notes a decision, and gives the time since the one before.
func (c *clock) advance(at time.Time) time.Duration {
	elapsed := at.Sub(c.last)
	c.start(at)
	return elapsed
}

// decisionsUpTo gives the decisions that come before a row of the given time, each with the time
// since the one before. The last multiple of the interval is always among them.
func (c *clock) decisionsUpTo(row time.Time) iter.Seq2[time.Time, time.Duration] {
	return func(yield func(time.Time, time.Duration) bool) {
		var passed time.Duration // intervals with no decision of their own
		for made := 0; !row.Before(c.next); made++ {
			if made >= singleDecisions && passed < math.MaxInt64/2 {
				passed = 2*passed + 1
			}
			at := c.next.Add(min(passed, row.Sub(c.next)/c.interval) * c.interval)
			if !yield(at, c.advance(at)) {
				return
			}
		}
	}
}
