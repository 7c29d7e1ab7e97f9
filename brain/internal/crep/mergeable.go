package crep

import "slices"

// The mark of a component while a set is being grown.
const inside, outside = 0, 1

// markFound makes found the set that inSet knows.
func (g *graph) markFound() {
	g.search++
	for _, head := range g.found {
		g.nodes[head].search, g.nodes[head].mark = g.search, inside
	}
}

func (g *graph) inSet(vm vmIndex) bool {
	n := &g.nodes[g.Head[vm]]
	return n.search == g.search && n.mark == inside
}

// growFound adds to found, which holds nothing of the edges that leave it, every component that
// reaches no free capacity outside it. None of them adds any slack, so if found is mergeable,
// the result is the largest mergeable set.
func (g *graph) growFound() []vmIndex {
	g.markFound()
	set, reached := g.found, len(g.found)
	// A candidate has nothing free, and holds an edge into the set.
	for i := 0; i < len(set); i++ {
		for _, vm := range g.Members[set[i]] {
			arcs := g.arcs[vm]
			for j := range arcs {
				head := g.Head[arcs[j].to]
				if n := &g.nodes[head]; n.free == 0 && n.search != g.search && g.twin(&arcs[j]).held > 0 {
					if n.search, n.mark = g.search, outside; !g.leansOnFree(head) {
						n.mark, set = inside, append(set, head)
					}
				}
			}
		}
	}
	// One that also holds an edge out of the set drops out, and so do those that lean on it.
	var dropped []vmIndex
	for _, head := range set[reached:] {
		for _, vm := range g.Members[head] {
			if slices.ContainsFunc(g.arcs[vm], func(a arc) bool { return a.held > 0 && !g.inSet(a.to) }) {
				g.nodes[head].mark = outside
				dropped = append(dropped, head)
				break
			}
		}
	}
	for i := 0; i < len(dropped); i++ {
		for _, vm := range g.Members[dropped[i]] {
			for _, a := range g.arcs[vm] {
				if g.inSet(a.to) && g.twin(&a).held > 0 {
					g.nodes[g.Head[a.to]].mark = outside
					dropped = append(dropped, g.Head[a.to])
				}
			}
		}
	}
	g.found = slices.DeleteFunc(set, func(head vmIndex) bool { return !g.inSet(head) })
	return g.found
}

// leansOnFree reports whether a component holds an edge to one outside the set that has free capacity.
func (g *graph) leansOnFree(head vmIndex) bool {
	for _, vm := range g.Members[head] {
		for _, a := range g.arcs[vm] {
			if a.held > 0 && g.nodes[g.Head[a.to]].free > 0 && !g.inSet(a.to) {
				return true
			}
		}
	}
	return false
}
