package replay

import (
	"context"
	"slices"

	"huddle/hwmodel"
	"huddle/internal/trace"
)

// game is a replay under way.
type game struct {
	asked    []string
	clock    clock
	ledgers  map[string]*ledger
	baseline *ledger
	players  []*player
	offline  *offline
	report   Report
	// oneTenant spares two reads of far memory a row.
	oneTenant bool
}

func newGame(cluster *hwmodel.Cluster, options Options) (*game, error) {
	g := &game{asked: options.Policies, clock: clock{interval: options.Interval}, baseline: newLedger(Static, cluster, nil)}
	vms := cluster.VMs()
	g.oneTenant = !slices.ContainsFunc(vms, func(vm hwmodel.VM) bool { return vm.Tenant != vms[0].Tenant })
	g.ledgers = map[string]*ledger{Static: g.baseline}
	for _, name := range options.Policies {
		if g.ledgers[name] != nil {
			continue
		}
		g.ledgers[name] = newLedger(name, cluster, options.OnMove)
		var err error
		if name == Opt {
			g.offline, err = newOffline(g.ledgers[name])
		} else {
			var p *player
			p, err = newPlayer(g.ledgers[name])
			g.players = append(g.players, p)
		}
		if err != nil {
			return nil, err
		}
	}
	return g, nil
}

func (g *game) play(row *trace.Row) error {
	if g.baseline.Rows == 0 {
		g.report.First = row.Time
		g.clock.start(row.Time)
	}
	g.report.Last = row.Time
	g.baseline.charge(row)
	attracts := g.oneTenant || g.baseline.cluster.Attracts(row.Src, row.Dst)
	if !attracts {
		g.report.BetweenTenants += row.Bytes
	}
	heard := attracts && row.Src != row.Dst && row.Bytes > 0
	if g.offline != nil {
		if err := g.offline.add(row); err != nil {
			return err
		}
	}
	if g.clock.interval == 0 {
		return g.playAlone(row, heard)
	}
	for at, elapsed := range g.clock.decisionsUpTo(row.Time) {
		g.report.Decisions++
		for _, p := range g.players {
			if err := p.decide(at, elapsed); err != nil {
				return err
			}
		}
	}
	for _, p := range g.players {
		if heard {
			p.policy.Observe(row.Src, row.Dst, row.Bytes)
		}
		p.charge(row)
	}
	return nil
}

// playAlone has the policies answer a single row.
func (g *game) playAlone(row *trace.Row, heard bool) error {
	g.report.Decisions++
	elapsed := g.clock.advance(row.Time)
	for _, p := range g.players {
		if heard {
			p.policy.Observe(row.Src, row.Dst, row.Bytes)
		}
		if !p.movesFirst {
			p.charge(row)
		}
		if err := p.decide(row.Time, elapsed); err != nil {
			return err
		}
		if p.movesFirst {
			p.charge(row)
		}
	}
	return nil
}

func (g *game) finish(ctx context.Context) (report *Report, err error) {
	if g.offline != nil {
		if err := g.offline.solve(ctx); err != nil {
			return nil, err
		}
	}
	for _, p := range g.players {
		p.takeNotes()
	}
	for _, name := range g.asked {
		result, err := g.ledgers[name].close(g.report.Last)
		if err != nil {
			return nil, err
		}
		g.report.Results = append(g.report.Results, result)
	}
	g.report.Baseline, err = g.baseline.close(g.report.Last)
	return &g.report, err
}
