package adaptive

import "huddle/hwmodel"

const (
	// A pair is left out of the search if for both its VMs it is below negligible of the cost
	// of a move, or below minor of that and dwarfed of the VM's dominant pair.
	negligible, minor, dwarfed = 0.01, 0.125, 1.0 / 32
	// leastMargin keeps a move that only breaks even from being made.
	leastMargin = 1.0 / 64
)

// edge is the traffic forecast between a VM and a peer, over the horizon.
type edge struct {
	peer  hwmodel.VMIndex
	bytes float32
}

// graph is what the search minimises: the edges between hosts, plus the hurdle of each VM moved.
type graph struct {
	starts []int32
	edges  []edge
	// cost is what a VM's move costs. Its hurdle is more, as far as its forecast is in doubt.
	cost, hurdle []float32
	horizon      float64
	// typical is the mean of the VMs' traffic.
	typical float64

	floor []float32
	kept  []observation
}

func (g *graph) of(vm hwmodel.VMIndex) []edge { return g.edges[g.starts[vm]:g.starts[vm+1]] }

func (g *graph) build(pairs *pairTable, forecast *forecaster, cluster *hwmodel.Cluster) {
	vms := cluster.VMs()
	g.horizon = forecast.horizon
	g.cost, g.hurdle, g.floor = resized(g.cost, len(vms)), resized(g.hurdle, len(vms)), resized(g.floor, len(vms))
	for v := range vms {
		cost := float32(max(vms[v].MoveCost, 1))
		g.cost[v], g.hurdle[v] = cost, forecast.hurdle(v, cost)
		g.floor[v] = max(negligible*cost, min(minor*cost, dwarfed*forecast.dominant(v)))
	}
	g.starts, g.kept = zeroed(g.starts, len(vms)+2), g.kept[:0]
	var total float64
	for v, row := range pairs.rows {
		for i := range row {
			p, peer := &row[i], row[i].peer
			floor := g.floor[v] - positive(g.floor[v]-g.floor[peer])
			if p.staysBelow(floor, float32(g.horizon)) {
				continue
			}
			if bytes := forecast.expect(v, p); bytes > floor {
				g.kept = append(g.kept, observation{hwmodel.VMIndex(v), peer, bytes})
				total += float64(bytes)
				g.starts[v+2]++
				g.starts[peer+2]++
			}
		}
	}
	for v := range vms {
		g.starts[v+2] += g.starts[v+1]
	}
	g.typical = 2 * total / float64(max(forecast.talkers, 1))
	g.edges = resized(g.edges, 2*len(g.kept))
	next := g.starts[1:]
	for _, o := range g.kept {
		g.edges[next[o.vm]], g.edges[next[o.peer]] = edge{o.peer, o.bytes}, edge{o.vm, o.bytes}
		next[o.vm]++
		next[o.peer]++
	}
}
