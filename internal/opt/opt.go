// Package opt finds the exact offline optimum of a small cluster, by dynamic programming over
// placements. It uses no spare cores, moves VMs by swaps or into free cores, and may move before each row.
package opt

import (
	"slices"

	"huddle/hwmodel"
	"huddle/internal/input"
)

// The limits of a Solver.
const (
	MaxVMs = 12
	// MaxPlacements takes in ten VMs on any number of hosts that are alike.
	MaxPlacements = 120_000
	// MinRows is how many rows are always taken. The fewer the placements, the more are, up to maxRows.
	MinRows = 10_000

	maxRows  = 1_000_000
	maxWork  = 4_000_000_000 // rows times ways between placements
	maxKinds = 256
	maxBytes = 1 << 60
)

// Solver collects the rows of a trace, and then solves it.
type Solver struct {
	space *space
	rows  []row
	total hwmodel.Bytes
}

type row struct {
	a, b  hwmodel.VMIndex
	bytes hwmodel.Bytes
}

// Plan is a cheapest way to serve the rows.
type Plan struct {
	// Cost is the sum of CrossHost and MoveBytes.
	Cost, CrossHost, MoveBytes hwmodel.Bytes
	// Swaps are in order.
	Swaps []Swap
}

// Swap is an exchange of one VM for one or several, or the move of one into free cores.
type Swap struct {
	// Row is the number of rows served before it.
	Row  int64
	Step hwmodel.Step
}

// New prepares to solve from the present placement of cluster, which it does not change.
// A move costs the VM's MoveCost. A cluster past the limits is wrong input.
func New(cluster *hwmodel.Cluster) (*Solver, error) {
	if len(cluster.VMs()) > MaxVMs {
		return nil, input.Errorf("opt handles at most %d VMs, and this cluster has %d; leave opt out, or use a smaller cluster", MaxVMs, len(cluster.VMs()))
	}
	hosts, vms := slices.Clone(cluster.Hosts()), slices.Clone(cluster.VMs())
	for v := range vms {
		vm := hwmodel.VMIndex(v)
		vms[v].StartsOn = hosts[cluster.HostOf(vm)].Name
		for _, rule := range cluster.Rules(vm) {
			if rule.Kind == hwmodel.Together {
				return nil, input.Errorf("opt swaps one VM at a time, so it cannot keep the rule %v; leave opt out, or the rule", rule)
			}
		}
	}
	for h := range hosts {
		hosts[h].Cores, hosts[h].Memory = min(hosts[h].Cores, hosts[h].Limit().Cores), hosts[h].Limit().Memory
		hosts[h].SpareCores, hosts[h].MaxFill = 0, 0
	}
	unaugmented, err := hwmodel.NewCluster(hosts, vms, cluster.SharedRules())
	if err != nil {
		return nil, err
	}
	space, err := explore(unaugmented)
	if err != nil {
		return nil, err
	}
	return &Solver{space: space}, nil
}

// MaxRows is how many rows Add takes on this cluster.
func (s *Solver) MaxRows() int {
	return min(max(maxWork/(len(s.space.ways)+1)/MinRows, 1)*MinRows, maxRows)
}

// Add appends a row. It is called for every row, so that a Swap can name its place.
func (s *Solver) Add(a, b hwmodel.VMIndex, bytes hwmodel.Bytes) error {
	if len(s.rows) == s.MaxRows() {
		return input.Errorf("opt handles at most %d rows on this cluster, and the trace has more; leave opt out, or use a shorter trace", s.MaxRows())
	}
	if s.total.Plus(bytes) > maxBytes {
		return input.Errorf("opt handles at most %v of traffic, and the trace has more", hwmodel.Bytes(maxBytes))
	}
	s.total += bytes
	s.rows = append(s.rows, row{a, b, bytes})
	return nil
}

// Solve finds the plan. As for every policy, traffic between tenants is paid for but attracts nothing.
func (s *Solver) Solve() Plan {
	var plan Plan
	cluster, path := s.space.start.Clone(), s.cheapestPath()
	for i, row := range s.rows {
		for ; len(path) > 0 && path[0].row == i; path = path[1:] {
			step := s.take(cluster, path[0].to)
			plan.Swaps = append(plan.Swaps, Swap{int64(i), step})
			plan.MoveBytes += s.costOf(moversOf(step))
		}
		if cluster.HostOf(row.a) != cluster.HostOf(row.b) {
			plan.CrossHost += row.bytes
		}
	}
	plan.Cost = plan.CrossHost + plan.MoveBytes
	return plan
}

// take makes the cheapest step from the placement of cluster to the one with the given number.
func (s *Solver) take(cluster *hwmodel.Cluster, to int32) hwmodel.Step {
	var best hwmodel.Step
	s.space.eachStep(cluster, func(step hwmodel.Step) {
		if s.space.shapeOf(cluster) == s.space.shapes[to] && (best == nil || s.costOf(moversOf(step)) < s.costOf(moversOf(best))) {
			best = slices.Clone(step)
		}
	})
	cluster.Take(best, hwmodel.Strict)
	for i := range best {
		best[i].Reason = "the cheapest way to serve the rest of the trace, known in advance"
	}
	return best
}

// costOf stops at more than all traffic, which no optimum would pay.
func (s *Solver) costOf(movers vmSet) (cost hwmodel.Bytes) {
	vms := s.space.start.VMs()
	for v := range vms {
		if movers>>v&1 == 1 {
			cost = cost.Plus(vms[v].MoveCost)
		}
	}
	return min(cost, s.total+1)
}
