// Package replay runs placement policies over recorded traffic, and adds up what each would have cost.
package replay

import (
	"context"
	"errors"
	"io"
	"slices"
	"strings"
	"time"

	"huddle/brain/policies"
	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/trace"
)

// The policies that replay treats apart from the rest.
const (
	Static = "static"
	Opt    = "opt"
)

// Policies lists the names that Run takes.
func Policies() []string { return append(policies.Names(), Opt) }

// Rows is a trace, such as a trace.Reader. Its times never fall, and its bytes add up without overflow.
type Rows interface {
	// Next ends with io.EOF.
	Next() (trace.Row, error)
}

// Options say what to replay.
type Options struct {
	Policies []string
	// Interval is the time between decisions. Zero decides at every row.
	Interval time.Duration
	// OnMove, if set, hears of each policy's moves, in an order in which they can safely run.
	OnMove func(Move) error
}

// Move is a move as it takes effect.
type Move struct {
	hwmodel.Move
	Policy string
	// Row is the number of rows served before it.
	Row  int64
	Time time.Time
}

// Result is what one policy cost. Its JSON is part of the interface.
type Result struct {
	Policy         string        `json:"policy"`
	Rows           int64         `json:"rows"`
	TotalBytes     hwmodel.Bytes `json:"total_bytes"`
	CrossHostBytes hwmodel.Bytes `json:"cross_host_bytes"`
	Moves          int64         `json:"moves"`
	MoveBytes      hwmodel.Bytes `json:"move_bytes"`
	CostBytes      hwmodel.Bytes `json:"cost_bytes"`

	// Notes are what the policy has to say of this cluster.
	Notes []string `json:"-"`
	curve curve
}

// Report is the outcome of a replay.
type Report struct {
	// Results are in the order of Options.Policies.
	Results []Result
	// Baseline is the result of never moving, whether or not it was asked for.
	Baseline Result
	// First and Last are the times of the first and last rows.
	First, Last time.Time
	// BetweenTenants is the traffic that is paid for but draws no VMs together.
	BetweenTenants hwmodel.Bytes
	// Decisions counts the times at which the policies could move.
	Decisions int64
}

func (r *Report) undercutsOpt() bool {
	opt := slices.IndexFunc(r.Results, func(result Result) bool { return result.Policy == Opt })
	return opt >= 0 && slices.ContainsFunc(r.Results, func(result Result) bool { return result.CostBytes < r.Results[opt].CostBytes })
}

// Run plays rows to all the policies in one pass, each from the placement of cluster, which it does
// not change. Only opt keeps the rows.
func Run(ctx context.Context, rows Rows, cluster *hwmodel.Cluster, options Options) (*Report, error) {
	if err := CheckPolicies(options.Policies); err != nil {
		return nil, err
	}
	g, err := newGame(cluster, options)
	if err != nil {
		return nil, err
	}
	for next := batchesOf(rows); ; {
		batch, err := next()
		if errors.Is(err, io.EOF) {
			return g.finish(ctx)
		}
		if err == nil {
			err = g.play(ctx, batch)
		}
		if err != nil {
			return nil, err
		}
	}
}

// batchesOf takes many rows at a time from a trace that can give them so.
func batchesOf(rows Rows) func() ([]trace.Row, error) {
	if batched, ok := rows.(interface{ Batch() ([]trace.Row, error) }); ok {
		return batched.Batch
	}
	one := make([]trace.Row, 1)
	return func() (_ []trace.Row, err error) {
		one[0], err = rows.Next()
		return one, err
	}
}

// CheckPolicies refuses a list of policies that Run would.
func CheckPolicies(names []string) error {
	known := Policies()
	if len(names) == 0 {
		return input.Errorf("no policy is named; use one or more of %s", strings.Join(known, ", "))
	}
	for _, name := range names {
		if !slices.Contains(known, name) {
			return input.Errorf("unknown policy %q; use one or more of %s", name, strings.Join(known, ", "))
		}
	}
	return nil
}
