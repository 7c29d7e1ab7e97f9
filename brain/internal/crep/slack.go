package crep

import "slices"

// slack is how much the edge between the components u and v can gain before a set becomes mergeable,
// or, if that is more than weight, just some number that is. They are left with room to hold it.
func (g *graph) slack(u, v vmIndex, weight bytes) bytes {
	// The two alone become mergeable after α at the latest.
	goal := g.alpha + min(weight, g.alpha) + 1
	free := g.nodes[u].free + g.nodes[v].free
	if free >= goal {
		return free - g.alpha
	}
	if free >= weight && g.neighboursHave(u, v, goal-free) {
		return weight + 1
	}
	for eagerness := bytes(1); free < goal; eagerness *= 2 {
		if !g.layer(u, v, goal-free, eagerness) {
			break
		}
		for _, source := range [...]vmIndex{u, v} {
			freed := g.shed(source, goal-free)
			g.nodes[source].free += freed
			free += freed
		}
	}
	return free - g.alpha
}

// neighboursHave reports whether u and v could shed so much onto their neighbours. Knowing that they
// could is enough, and leaves free capacity spread evenly, where the next search finds it soonest.
func (g *graph) neighboursHave(u, v vmIndex, need bytes) bool {
	g.search++
	nodes, heads, search := g.nodes, g.Head, g.search
	nodes[u].search, nodes[u].mark = search, 0
	nodes[v].search, nodes[v].mark = search, 0
	for _, source := range [...]vmIndex{u, v} {
		if nodes[source].free == g.alpha {
			continue
		}
		for _, vm := range g.Members[source] {
			for _, a := range g.arcs[vm] {
				n := &nodes[heads[a.to]]
				left := bytes(n.mark)
				if n.search != search {
					left = n.free
				}
				taken := min(left, a.held)
				n.search, n.mark = search, int64(left-taken)
				if need -= taken; need <= 0 {
					return true
				}
			}
		}
	}
	return false
}

// The mark of a component in a layered search is its distance from u and v, or one of these.
const (
	exhausted = -1      // can take no more
	unopened  = 1 << 32 // added to the distance: its own arcs were not followed
)

// layer searches outwards from u and v along held weight, until it has seen eagerness times the
// needed free capacity. It reports whether it saw any; if not, found is all that u and v reach.
func (g *graph) layer(u, v vmIndex, need, eagerness bytes) bool {
	g.search++
	nodes, heads, search := g.nodes, g.Head, g.search
	nodes[u].search, nodes[u].mark = search, unopened
	nodes[v].search, nodes[v].mark = search, unopened
	found := append(g.found[:0], u, v)
	sought, seen := float64(need)*float64(eagerness), bytes(0)
	for i := 0; i < len(found) && (i < 2 || float64(seen) < sought); i++ {
		from := &nodes[found[i]]
		if from.free == g.alpha {
			continue
		}
		from.mark -= unopened
		next := from.mark + 1 + unopened
		for _, vm := range g.Members[found[i]] {
			for _, a := range g.arcs[vm] {
				if a.held == 0 {
					continue
				}
				head := heads[a.to]
				if n := &nodes[head]; n.search != search {
					n.search, n.mark = search, next
					found = append(found, head)
					seen = seen.Plus(min(n.free, a.held))
				}
			}
		}
	}
	g.found = found
	return seen > 0
}

// shed hands up to so much of what a component holds to the next layer, and returns how much that took.
func (g *graph) shed(head vmIndex, want bytes) bytes {
	next := g.nodes[head].mark + 1
	if want == 0 || next > unopened {
		return 0
	}
	left := want
	for _, vm := range g.Members[head] {
		arcs := g.arcs[vm]
		for i := range arcs {
			a := &arcs[i]
			if a.held == 0 {
				continue
			}
			to := g.Head[a.to]
			n := &g.nodes[to]
			if n.search != g.search || n.mark&^unopened != next {
				continue
			}
			offered := min(left, a.held)
			taken := min(offered, n.free)
			n.free -= taken
			if taken < offered {
				if taken += g.shed(to, offered-taken); taken < offered {
					n.mark = exhausted
				}
			}
			a.held -= taken
			g.twin(a).held += taken
			if left -= taken; left == 0 {
				return want
			}
		}
	}
	return want - left
}

// largestMergeable follows a call of slack whose whole answer has been added to the edge. It gives what
// the edge's ends reach, and every other component that reaches no free capacity but theirs.
func (g *graph) largestMergeable() []vmIndex {
	const inside, outside = 0, 1
	set, reached := g.found, len(g.found)
	for _, head := range set {
		g.nodes[head].mark = inside
	}
	// A candidate has nothing free, and holds an edge into the set.
	for i := 0; i < len(set); i++ {
		for _, vm := range g.Members[set[i]] {
			arcs := g.arcs[vm]
			for j := range arcs {
				head := g.Head[arcs[j].to]
				if n := &g.nodes[head]; n.free == 0 && n.search != g.search && g.twin(&arcs[j]).held > 0 {
					n.search, n.mark = g.search, inside
					set = append(set, head)
				}
			}
		}
	}
	g.found = set
	isInside := func(vm vmIndex) bool {
		n := &g.nodes[g.Head[vm]]
		return n.search == g.search && n.mark == inside
	}
	// One that also holds an edge out of the set drops out, and so do those that lean on it.
	var dropped []vmIndex
	for _, head := range set[reached:] {
		for _, vm := range g.Members[head] {
			if slices.ContainsFunc(g.arcs[vm], func(a arc) bool { return a.held > 0 && !isInside(a.to) }) {
				g.nodes[head].mark = outside
				dropped = append(dropped, head)
				break
			}
		}
	}
	for i := 0; i < len(dropped); i++ {
		for _, vm := range g.Members[dropped[i]] {
			for _, a := range g.arcs[vm] {
				if isInside(a.to) && g.twin(&a).held > 0 {
					g.nodes[g.Head[a.to]].mark = outside
					dropped = append(dropped, g.Head[a.to])
				}
			}
		}
	}
	return slices.DeleteFunc(set, func(head vmIndex) bool { return !isInside(head) })
}
