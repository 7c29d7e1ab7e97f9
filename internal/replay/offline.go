package replay

import (
	"context"

	"huddle/internal/opt"
	"huddle/internal/trace"
)

// offline keeps the rows for opt, which bounds their number, and plays them once it has its plan.
type offline struct {
	*ledger
	solver *opt.Solver
	rows   []trace.Row
}

func newOffline(l *ledger) (*offline, error) {
	solver, err := opt.New(l.cluster)
	return &offline{ledger: l, solver: solver}, err
}

func (o *offline) add(row *trace.Row) error {
	o.rows = append(o.rows, *row)
	return o.solver.Add(row.Src, row.Dst, row.Bytes)
}

func (o *offline) solve(ctx context.Context) error {
	// The solver cannot be stopped, but its work is bounded, and no one need wait for it.
	solved := make(chan opt.Plan, 1)
	go func() { solved <- o.solver.Solve() }()
	select {
	case plan := <-solved:
		return o.follow(plan.Swaps)
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (o *offline) follow(swaps []opt.Swap) error {
	for i, row := range o.rows {
		for ; len(swaps) > 0 && swaps[0].Row == o.Rows; swaps = swaps[1:] {
			if err := o.take(swaps[0].Step, row.Time); err != nil {
				return err
			}
		}
		o.charge(o.rows[i : i+1])
	}
	return nil
}
