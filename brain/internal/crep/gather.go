package crep

// nearHops is how far gather looks by plain descent, which is cheaper than layers where it succeeds.
const nearHops = 3

// gather frees capacity on the sources, by handing what they hold to others, until they have goal
// or can get no more. It returns what they have. If that is short, found is all that they reach.
func (g *graph) gather(goal bytes, sources ...vmIndex) bytes {
	var free bytes
	for _, source := range sources {
		free += g.nodes[source].free
	}
	for hops := 1; hops <= nearHops && free < goal; hops++ {
		g.search++
		for _, source := range sources {
			g.nodes[source].search = g.search
		}
		for _, source := range sources {
			freed := g.borrow(source, goal-free, hops)
			g.add(&g.nodes[source].free, freed)
			free += freed
		}
	}
	for eagerness := 1.0; free < goal && g.layer(sources, float64(goal-free)*eagerness); eagerness *= 2 {
		for _, source := range sources {
			freed := g.shed(source, goal-free)
			g.add(&g.nodes[source].free, freed)
			free += freed
		}
	}
	return free
}

// slack is how much the edge between the components u and v can gain before a set becomes mergeable,
// or, if that is more than weight, just some number that is. They are left with room to hold it.
func (g *graph) slack(u, v vmIndex, weight bytes) bytes {
	// The two alone become mergeable after α at the latest.
	return g.gather(g.alpha+min(weight, g.alpha)+1, u, v) - g.alpha
}

// The mark of a component in a layered search is its distance from the sources, or one of these.
const (
	exhausted = -1      // can take no more
	unopened  = 1 << 32 // added to the distance: its own arcs were not followed
)

// layer searches outwards from the sources along held weight, until it has seen the free capacity
// that is sought. It reports whether it saw any.
func (g *graph) layer(sources []vmIndex, sought float64) bool {
	g.search++
	nodes, heads, search := g.nodes, g.Head, g.search
	for _, source := range sources {
		nodes[source].search, nodes[source].mark = search, unopened
	}
	found, seen := g.found[:0], bytes(0)
	found = append(found, sources...)
	for i := 0; i < len(found) && (i < len(sources) || float64(seen) < sought); i++ {
		from := &nodes[found[i]]
		if from.free == g.alpha {
			continue
		}
		from.mark -= unopened
		next := from.mark + 1 + unopened
		for _, vm := range g.Members[found[i]] {
			for _, a := range g.arcs[vm] {
				head := heads[a.to]
				// One test for "held, and not yet reached" is far easier to predict than two.
				if n := &nodes[head]; min(int64(a.held), search-n.search) > 0 {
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
	left, nodes, heads, search := want, g.nodes, g.Head, g.search
	for _, vm := range g.Members[head] {
		arcs := g.arcs[vm]
		for i := range arcs {
			a := &arcs[i]
			to := heads[a.to]
			n := &nodes[to]
			if (search-n.search)|(n.mark&^unopened-next)|int64(a.held-1)>>63 != 0 {
				continue
			}
			offered := min(left, a.held)
			taken := min(offered, n.free)
			g.add(&n.free, -taken)
			if taken < offered {
				if taken += g.shed(to, offered-taken); taken < offered {
					n.mark = exhausted
				}
			}
			g.add(&a.held, -taken)
			g.add(&g.twin(a).held, taken)
			if left -= taken; left == 0 {
				return want
			}
		}
	}
	return want - left
}

// borrow hands up to so much of what a component holds to those that are so many hops away, and returns
// how much they took. It leaves none of them full, and passes by those that the search has marked.
func (g *graph) borrow(head vmIndex, want bytes, hops int) bytes {
	nodes, heads, search := g.nodes, g.Head, g.search
	want = min(want, g.alpha-nodes[head].free)
	left := want
	for _, vm := range g.Members[head] {
		arcs := g.arcs[vm]
		for i := 0; i < len(arcs) && left > 0; i++ {
			a := &arcs[i]
			n := &nodes[heads[a.to]]
			var taken bytes
			if hops == 1 {
				if min(a.held, n.free-1, bytes(search-n.search)) <= 0 {
					continue
				}
				taken = min(left, a.held, n.free-1)
				g.add(&n.free, -taken)
			} else {
				if min(a.held, bytes(search-n.search)) <= 0 {
					continue
				}
				offered := min(left, a.held)
				n.search = search
				if taken = g.borrow(heads[a.to], offered, hops-1); taken == offered {
					n.search--
				}
			}
			g.add(&a.held, -taken)
			g.add(&g.twin(a).held, taken)
			left -= taken
		}
	}
	return want - left
}
