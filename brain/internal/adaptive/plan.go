package adaptive

import (
	"slices"

	"huddle/brain/internal/disjoint"
	"huddle/hwmodel"
)

// plan holds the steps that the search has made in the cluster during one decision.
type plan struct {
	// home and ceilings are as the decision found them.
	home     []hwmodel.HostIndex
	ceilings []hwmodel.Load
	steps    []hwmodel.Step
}

func (p *plan) begin(cluster *hwmodel.Cluster) {
	p.home, p.ceilings, p.steps = resized(p.home, len(cluster.VMs())), resized(p.ceilings, len(cluster.Hosts())), nil
	for v := range p.home {
		p.home[v] = cluster.HostOf(hwmodel.VMIndex(v))
	}
	for h := range p.ceilings {
		p.ceilings[h] = cluster.Ceiling(hwmodel.HostIndex(h))
	}
}

func (p *plan) add(cluster *hwmodel.Cluster, moves []hwmodel.Move) (stuck []hwmodel.Skip) {
	steps, stuck := routeAll(cluster, moves)
	p.steps = append(p.steps, steps...)
	return stuck
}

// net takes the steps back and makes them anew, so that a VM moves once, to where it ended up.
// It leaves out, whole, each set of moves between the same hosts that then has no safe order.
func (p *plan) net(cluster *hwmodel.Cluster) (steps []hwmodel.Step, unroutable []hwmodel.Move) {
	if len(p.steps) == 0 {
		return nil, nil
	}
	var moves []hwmodel.Move
	linked := disjoint.New(len(p.ceilings))
	for _, move := range slices.Concat(p.steps...) {
		if home, at := p.home[move.VM], cluster.HostOf(move.VM); at != home {
			moves = append(moves, hwmodel.Move{VM: move.VM, From: home, To: at})
			cluster.Place(move.VM, home)
			linked.Join(int(home), int(at))
		}
	}
	for h, ceiling := range p.ceilings {
		cluster.SettleAt(hwmodel.HostIndex(h), ceiling)
	}
	p.steps = nil
	var sets [][]hwmodel.Move
	setOf := map[int]int{}
	for _, move := range moves {
		root := linked.Find(int(move.To))
		if _, seen := setOf[root]; !seen {
			setOf[root], sets = len(sets), append(sets, nil)
		}
		sets[setOf[root]] = append(sets[setOf[root]], move)
	}
	for _, set := range sets {
		routed, _ := routeAll(cluster, set)
		if steps = append(steps, routed...); routed == nil {
			unroutable = append(unroutable, set...)
		}
	}
	return steps, unroutable
}

// routeAll makes all the moves or none, since half an improvement may be a loss.
func routeAll(cluster *hwmodel.Cluster, moves []hwmodel.Move) (steps []hwmodel.Step, stuck []hwmodel.Skip) {
	ceilings := make([][2]hwmodel.Load, len(moves))
	for i, move := range moves {
		ceilings[i] = [2]hwmodel.Load{cluster.Ceiling(move.From), cluster.Ceiling(move.To)}
	}
	steps, stuck = cluster.Route(moves)
	if len(stuck) == 0 {
		return steps, nil
	}
	for i, move := range moves {
		cluster.Place(move.VM, move.From)
		cluster.SettleAt(move.From, ceilings[i][0])
		cluster.SettleAt(move.To, ceilings[i][1])
	}
	return nil, stuck
}
