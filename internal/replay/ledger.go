package replay

import (
	"fmt"
	"math"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/trace"
)

// ledger charges one policy by where its VMs really are, whatever the policy has planned.
type ledger struct {
	Result
	cluster *hwmodel.Cluster
	onMove  func(Move) error
}

func newLedger(name string, cluster *hwmodel.Cluster, onMove func(Move) error) *ledger {
	return &ledger{Result: Result{Policy: name}, cluster: cluster.Clone(), onMove: onMove}
}

// charge serves rows between which nothing moves.
func (l *ledger) charge(rows []trace.Row) {
	for len(rows) > 0 {
		// The curve's next point follows the first row whose count the mask clears.
		untilPoint := int(-l.Rows&l.curve.skipMask) + 1
		count := min(untilPoint, len(rows))
		crossing, total := sum(l.cluster, rows[:count])
		l.CrossHostBytes += crossing
		l.TotalBytes += total
		l.Rows += int64(count)
		if count == untilPoint {
			l.curve.add(point{l.Rows, rows[count-1].Time, l.CrossHostBytes.Plus(l.MoveBytes)})
		}
		rows = rows[count:]
	}
}

// sum is a short loop with no branch to guess, so that its reads of the placement overlap.
func sum(cluster *hwmodel.Cluster, rows []trace.Row) (crossing, total hwmodel.Bytes) {
	for i := range rows {
		row := &rows[i]
		bytes := row.Bytes
		total += bytes
		if cluster.HostOf(row.Src) == cluster.HostOf(row.Dst) {
			bytes = 0
		}
		crossing += bytes
	}
	return crossing, total
}

// take asks the gate again, as the live executor does, so no result rests on a move that is not allowed.
func (l *ledger) take(step hwmodel.Step, at time.Time) error {
	if refusal := l.cluster.Take(step, hwmodel.Strict); !refusal.OK() {
		return fmt.Errorf("after row %d, %s made a move that is not allowed: %s", l.Rows, l.Policy, l.cluster.Explain(refusal))
	}
	for _, move := range step {
		cost := l.cluster.VMs()[move.VM].MoveCost
		if cost > math.MaxInt64-l.MoveBytes {
			return l.overflow()
		}
		l.Moves++
		l.MoveBytes += cost
		if l.onMove == nil {
			continue
		}
		if err := l.onMove(Move{move, l.Policy, l.Rows, at}); err != nil {
			return err
		}
	}
	return nil
}

func (l *ledger) close(last time.Time) (Result, error) {
	if l.MoveBytes > math.MaxInt64-l.CrossHostBytes {
		return Result{}, l.overflow()
	}
	l.CostBytes = l.CrossHostBytes + l.MoveBytes
	result := l.Result
	result.curve.points = append(slices.Clip(l.curve.points), point{l.Rows, last, l.CostBytes})
	return result, nil
}

func (l *ledger) overflow() error {
	return input.Errorf("by row %d, the cost of %s is too large: it would overflow at 2^63 bytes; use a smaller move cost", l.Rows, l.Policy)
}

// maxPoints is more than a plot is wide.
const maxPoints = 2048

// curve is cost over time, at evenly spaced rows. It thins itself out as the trace goes on.
type curve struct {
	points []point
	// skipMask is one less than the number of rows between points.
	skipMask int64
}

type point struct {
	rows int64
	time time.Time
	cost hwmodel.Bytes
}

func (c *curve) add(p point) {
	if len(c.points) == maxPoints {
		for i := range maxPoints / 2 {
			c.points[i] = c.points[2*i]
		}
		c.points, c.skipMask = c.points[:maxPoints/2], 2*c.skipMask+1
	}
	c.points = append(c.points, p)
}
