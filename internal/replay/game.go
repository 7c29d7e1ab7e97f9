package replay

import (
	"context"
	"slices"
	"sort"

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

func (g *game) play(ctx context.Context, rows []trace.Row) error {
	if g.baseline.Rows == 0 {
		g.report.First = rows[0].Time
		g.clock.start(rows[0].Time)
	}
	g.report.Last = rows[len(rows)-1].Time
	g.baseline.charge(rows)
	for i := 0; i < len(rows) && !g.oneTenant; i++ {
		if !g.attracts(&rows[i]) {
			g.report.BetweenTenants += rows[i].Bytes
		}
	}
	for i := 0; i < len(rows) && g.offline != nil; i++ {
		if err := g.offline.add(&rows[i]); err != nil {
			return err
		}
	}
	for len(rows) > 0 {
		if err := ctx.Err(); err != nil {
			return err
		}
		var err error
		if g.clock.interval == 0 {
			rows, err = rows[1:], g.playAlone(rows[:1])
		} else {
			rows, err = g.playInterval(rows)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (g *game) attracts(row *trace.Row) bool {
	return g.oneTenant || g.baseline.cluster.Attracts(row.Src, row.Dst)
}

// playInterval makes the decisions that are due, and serves the rows before the next one.
func (g *game) playInterval(rows []trace.Row) (rest []trace.Row, err error) {
	for at, elapsed := range g.clock.decisionsUpTo(rows[0].Time) {
		g.report.Decisions++
		for _, p := range g.players {
			if err := p.decide(at, elapsed); err != nil {
				return nil, err
			}
		}
	}
	count := sort.Search(len(rows), func(i int) bool { return !rows[i].Time.Before(g.clock.next) })
	for _, p := range g.players {
		g.tell(p, rows[:count])
		p.charge(rows[:count])
	}
	return rows[count:], nil
}

// playAlone has the policies answer a single row.
func (g *game) playAlone(row []trace.Row) error {
	g.report.Decisions++
	elapsed := g.clock.advance(row[0].Time)
	for _, p := range g.players {
		g.tell(p, row)
		if !p.movesFirst {
			p.charge(row)
		}
		if err := p.decide(row[0].Time, elapsed); err != nil {
			return err
		}
		if p.movesFirst {
			p.charge(row)
		}
	}
	return nil
}

// tell lets a policy hear of the rows that draw VMs together.
func (g *game) tell(p *player, rows []trace.Row) {
	for i := range rows {
		if row := &rows[i]; row.Src != row.Dst && row.Bytes > 0 && g.attracts(row) {
			p.policy.Observe(row.Src, row.Dst, row.Bytes)
		}
	}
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
