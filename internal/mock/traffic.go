// Package mock runs a pretend cluster for the mock and the demo: it serves it, and has its guests play a trace.
package mock

import (
	"context"
	"errors"
	"io"
	"math"
	"time"

	"huddle/hwmodel"
	"huddle/internal/fake"
	"huddle/internal/trace"
)

const (
	// maxRows bounds a trace in memory at 1.2 GB.
	maxRows = 50_000_000
	// tick is the shortest wait between rows. Those that fall due meanwhile are sent together.
	tick = 5 * time.Millisecond
)

// Traffic is a whole trace, read and checked before any of it is played.
type Traffic struct {
	vms   []hwmodel.VM
	rows  []row
	total hwmodel.Bytes
}

type row struct {
	// at counts seconds from the first row.
	at       float64
	src, dst hwmodel.VMIndex
	bytes    hwmodel.Bytes
}

// ReadTraffic takes all the rows of a reader that was opened on model.
func ReadTraffic(ctx context.Context, reader *trace.Reader, model *hwmodel.Cluster) (*Traffic, error) {
	t := &Traffic{vms: model.VMs()}
	var first time.Time
	for ctx.Err() == nil {
		next, err := reader.Next()
		switch {
		case errors.Is(err, io.EOF):
			return t, nil
		case err != nil:
			return nil, err
		case len(t.rows) == maxRows:
			return nil, reader.Errorf("the mock plays at most %d rows; use 'huddle replay' for more", maxRows)
		case len(t.rows) == 0:
			first = next.Time
		}
		// Time.Sub would stop at 292 years.
		at := float64(next.Time.Unix()-first.Unix()) + float64(next.Time.Nanosecond()-first.Nanosecond())/1e9
		t.rows, t.total = append(t.rows, row{at, next.Src, next.Dst, next.Bytes}), t.total.Plus(next.Bytes)
	}
	return nil, ctx.Err()
}

// Total is the sum of the rows' bytes, those from a VM to itself included.
func (t *Traffic) Total() hwmodel.Bytes { return t.total }

// Span is the seconds from the first row to the last.
func (t *Traffic) Span() float64 {
	if len(t.rows) == 0 {
		return 0
	}
	return t.rows[len(t.rows)-1].at
}

// Play has the guests send each row, with the trace's span stretched or squeezed to over. Rows that
// all share one time are spread evenly. It returns once the last is sent, or with the context's error.
func (t *Traffic) Play(ctx context.Context, cluster *fake.Cluster, over time.Duration) error {
	start, span := time.Now(), t.Span()
	for i, r := range t.rows {
		share := float64(i) / float64(len(t.rows))
		if span > 0 {
			share = r.at / span
		}
		if wait := seconds(share*over.Seconds()) - time.Since(start); wait > 0 {
			sleep(ctx, max(wait, tick))
		}
		if ctx.Err() != nil {
			break
		}
		cluster.Send(t.vms[r.src].ID, t.vms[r.dst].ID, r.bytes)
	}
	return ctx.Err()
}

// step is the mean time between the trace's distinct times, which a loop leaves between its end and its start.
func (t *Traffic) step() float64 {
	steps := 0
	for i := 1; i < len(t.rows); i++ {
		if t.rows[i].at > t.rows[i-1].at {
			steps++
		}
	}
	if steps == 0 {
		return 1
	}
	return t.Span() / float64(steps)
}

func seconds(s float64) time.Duration { return time.Duration(min(s*1e9, math.MaxInt64/2)) }

func sleep(ctx context.Context, d time.Duration) {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
	case <-ctx.Done():
	}
}
