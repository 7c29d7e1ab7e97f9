package crep

import (
	"math"

	"huddle/brain/internal/paper"
	"huddle/hwmodel"
)

type (
	vmIndex = hwmodel.VMIndex
	bytes   = hwmodel.Bytes
)

// graph is CREP's components and weights, kept as a weighted pebble game. Every edge's weight is held
// by its two ends, in any shares, and a component holds at most α; what it does not hold is free.
// So for a set S of components,
//
//	(|S|−1)·α − w(S) = free(S) + what S holds of edges that leave it − α,
//
// and the least of that over the sets around an edge, the edge's slack, is a flow problem.
type graph struct {
	paper.Components
	alpha bytes
	arcs  [][]arc // by VM
	nodes []node  // by head
	pairs int

	search int64     // numbers the searches, so that their marks need no clearing
	found  []vmIndex // the heads that the last search reached
	trial
}

// arc is one end of an edge between VMs of different components.
type arc struct {
	held bytes
	to   vmIndex
	twin int32 // the other end's place in arcs[to]
}

// node is a component's free capacity, with the marks that a search leaves on it.
type node struct {
	free bytes
	// degree is the weight of all its edges.
	degree bytes
	search int64
	mark   int64
}

func (g *graph) twin(a *arc) *arc { return &g.arcs[a.to][a.twin] }

// find gives one end of the edge between x and y, or nil.
func (g *graph) find(x, y vmIndex) *arc {
	if len(g.arcs[x]) > len(g.arcs[y]) {
		x, y = y, x
	}
	arcs := g.arcs[x]
	for i := range arcs {
		if arcs[i].to == y {
			return &arcs[i]
		}
	}
	return nil
}

// hold adds weight to the edge between x and y, whose components must have that much free.
func (g *graph) hold(x, y vmIndex, weight bytes) {
	end := g.find(x, y)
	if end == nil {
		g.arcs[x] = append(g.arcs[x], arc{to: y, twin: int32(len(g.arcs[y]))})
		g.arcs[y] = append(g.arcs[y], arc{to: x, twin: int32(len(g.arcs[x]) - 1)})
		end = &g.arcs[x][len(g.arcs[x])-1]
		g.pairs++
	}
	other := g.twin(end)
	near, far := &g.nodes[g.Head[other.to]], &g.nodes[g.Head[end.to]]
	near.degree += weight
	far.degree += weight
	if near.free < far.free {
		end, other, near, far = other, end, far, near
	}
	share := min(weight, near.free)
	end.held += share
	near.free -= share
	other.held += weight - share
	far.free -= weight - share
}

// release takes weight off the edge between x and y.
func (g *graph) release(x, y vmIndex, weight bytes) {
	end := g.find(x, y)
	other := g.twin(end)
	if weight == end.held+other.held {
		g.remove(end)
		return
	}
	near, far := &g.nodes[g.Head[other.to]], &g.nodes[g.Head[end.to]]
	near.degree -= weight
	far.degree -= weight
	if near.free > far.free {
		end, other, near, far = other, end, far, near
	}
	share := min(weight, end.held)
	end.held -= share
	near.free += share
	other.held -= weight - share
	far.free += weight - share
}

// remove forgets an edge. The last arc of either VM takes its place.
func (g *graph) remove(a *arc) {
	end, other := *a, *g.twin(a)
	near, far := &g.nodes[g.Head[other.to]], &g.nodes[g.Head[end.to]]
	near.free += end.held
	far.free += other.held
	near.degree -= end.held + other.held
	far.degree -= end.held + other.held
	g.unlink(other.to, other.twin)
	g.unlink(end.to, end.twin)
	g.pairs--
}

func (g *graph) unlink(vm vmIndex, place int32) {
	arcs := g.arcs[vm]
	last := len(arcs) - 1
	if int(place) != last {
		arcs[place] = arcs[last]
		g.twin(&arcs[place]).twin = place
	}
	g.arcs[vm] = arcs[:last]
}

// merge joins a mergeable set, which holds nothing but its inner edges, and resets those.
func (g *graph) merge(set []vmIndex) vmIndex {
	head := g.Merge(set...)
	for _, other := range set[1:] {
		g.nodes[head].degree += g.nodes[other].degree
	}
	// Every inner edge also has an end at another VM, so the longest list, a hub's, need not be read.
	hub := head
	for _, vm := range g.Members[head] {
		if len(g.arcs[vm]) > len(g.arcs[hub]) {
			hub = vm
		}
	}
	for _, vm := range g.Members[head] {
		for i := len(g.arcs[vm]) - 1; i >= 0 && vm != hub; i-- {
			if a := &g.arcs[vm][i]; g.Head[a.to] == head {
				g.remove(a)
			}
		}
	}
	g.nodes[head].free = g.alpha
	return head
}

// splitMerged turns what merge has just made into singletons.
func (g *graph) splitMerged(head vmIndex) {
	g.dissolve(head)
}

// dissolve turns any component into singletons. No set becomes mergeable by that.
func (g *graph) dissolve(head vmIndex) {
	members := g.Members[head]
	g.Split(head)
	for _, vm := range members {
		g.recount(vm)
	}
}

func (g *graph) recount(head vmIndex) {
	free, degree := g.alpha, bytes(0)
	for _, vm := range g.Members[head] {
		for _, a := range g.arcs[vm] {
			free -= a.held
			degree += a.held + g.twin(&a).held
		}
	}
	g.nodes[head].free, g.nodes[head].degree = free, degree
}

// renumber carries the graph over to a new cluster of so many VMs.
func (g *graph) renumber(numbers paper.Renumbering, count int) {
	for vm, number := range numbers {
		for number == paper.Gone && len(g.arcs[vm]) > 0 {
			g.remove(&g.arcs[vm][0])
		}
	}
	arcs := make([][]arc, count)
	for vm, number := range numbers {
		if number != paper.Gone {
			arcs[number] = g.arcs[vm]
			for i := range arcs[number] {
				arcs[number][i].to = numbers[arcs[number][i].to]
			}
		}
	}
	g.Components, g.arcs, g.nodes = g.Renumbered(numbers, count), arcs, make([]node, count)
	g.doubts = make([]int32, count)
	for head := range g.nodes {
		g.recount(vmIndex(head))
	}
}

// setAlpha changes α. Weights shrink with it, or sets would become mergeable with no request.
func (g *graph) setAlpha(alpha bytes) {
	old := g.alpha
	if alpha == old {
		return
	}
	var edges []paper.Edge
	if alpha < old {
		edges = g.edges()
		g.arcs, g.pairs = make([][]arc, len(g.arcs)), 0
	}
	g.alpha = alpha
	for head := range g.nodes {
		g.recount(vmIndex(head))
	}
	g.refill(edges, old)
}

// refill adds edges that were weighed under another α. Whatever they are, it leaves no set mergeable.
func (g *graph) refill(edges []paper.Edge, weighedAt bytes) {
	rest := make([]request, len(edges))
	for i, edge := range edges {
		rest[i] = request{edge.Pair[0], edge.Pair[1], paper.Shrink(edge.Weight, weighedAt, min(g.alpha, weighedAt))}
	}
	counts := func(r request) bool { return r.weight > 0 && g.Head[r.x] != g.Head[r.y] }
	for len(rest) > 0 {
		// A request that would make a set mergeable can come only from a damaged snapshot.
		rest = rest[min(len(rest), g.addQuiet(rest, counts, math.MaxInt)+1):]
	}
}

func (g *graph) edges() []paper.Edge {
	edges := make([]paper.Edge, 0, g.pairs)
	for vm, arcs := range g.arcs {
		for i := range arcs {
			if a := &arcs[i]; vmIndex(vm) < a.to {
				edges = append(edges, paper.Edge{Pair: paper.Pair{vmIndex(vm), a.to}, Weight: a.held + g.twin(a).held})
			}
		}
	}
	return edges
}
