package crep

import "math/bits"

// request is traffic between two VMs.
type request struct {
	x, y   vmIndex
	weight bytes
}

// trial is the state of a batch of requests that are added on the chance that none merges anything.
//
// Proving that of one request takes a flow of α, which on thin traffic reaches far. A batch needs one
// such flow for each component at most. And a component that is in no mergeable set can be set aside
// with its edges, which frees capacity all around and makes the later flows short.
type trial struct {
	// doubtful are the places in the batch of the requests that could not be seen to be harmless.
	doubtful []int32
	// doubts is, by head, how many of them touch the component, or isCleared.
	doubts []int32
	// cleared are the components that no smallest mergeable set has. The first so many are set aside.
	cleared []vmIndex
	aside   int
	// degreesFit says that no degree can have wrapped, since each is below α times the number of VMs.
	degreesFit bool
	// changes are undone after a check, if it is recording.
	recording bool
	changes   []change
}

const isCleared = -1

type change struct {
	count *bytes
	by    bytes
}

func (t *trial) add(count *bytes, by bytes) {
	*count += by
	if t.recording {
		t.changes = append(t.changes, change{count, by})
	}
}

func (t *trial) undo() {
	for _, change := range t.changes {
		*change.count -= change.by
	}
	t.changes, t.aside, t.recording = t.changes[:0], 0, false
}

// addQuiet adds the weight of the paid requests of a batch, up to the first that would make a set
// mergeable or might make too many pairs. It returns how many requests come before that one.
func (g *graph) addQuiet(batch []request, paid func(request) bool, maxPairs int) int {
	g.degreesFit = bits.Len64(uint64(g.alpha))+bits.Len(uint(len(g.nodes))) < 62
	quiet := 0
	for ; quiet < len(batch); quiet++ {
		r := batch[quiet]
		if !paid(r) {
			continue
		}
		if g.pairs >= maxPairs || r.weight >= g.alpha {
			break
		}
		u, v := g.Head[r.x], g.Head[r.y]
		if free := g.nodes[u].free + g.nodes[v].free; free-g.alpha <= r.weight && !g.light(u, r.weight) && !g.light(v, r.weight) {
			if free < r.weight && g.gather(r.weight, u, v) < r.weight {
				break
			}
			g.doubtful = append(g.doubtful, int32(quiet))
			g.doubts[u]++
			g.doubts[v]++
		}
		g.hold(r.x, r.y, r.weight)
	}
	if len(g.doubtful) == 0 {
		return quiet
	}
	return g.confirm(batch[:quiet], paid)
}

// confirm takes back the last requests of a batch until no set is mergeable, and returns how many are left.
// The last request within a smallest mergeable set is doubtful, so it is enough to clear one end of each.
func (g *graph) confirm(batch []request, paid func(request) bool) int {
	quiet := len(batch)
	for _, place := range g.doubtful {
		u, v := g.Head[batch[place].x], g.Head[batch[place].y]
		if g.doubts[u] == isCleared || g.doubts[v] == isCleared {
			continue
		}
		if g.light(v, 0) || !g.light(u, 0) && g.doubts[u] < g.doubts[v] {
			u = v
		}
		for int(place) < quiet && g.doubts[u] != isCleared {
			excess := g.excessAround(u)
			if excess < 0 {
				g.doubts[u], g.cleared = isCleared, append(g.cleared, u)
				break
			}
			// Go back to before the request that made this set mergeable. What is cleared stays so.
			g.undo()
			for excess >= 0 {
				quiet--
				if r := batch[quiet]; paid(r) {
					g.release(r.x, r.y, r.weight)
					if g.inSet(r.x) && g.inSet(r.y) {
						excess -= r.weight
					}
				}
			}
		}
	}
	g.undo()
	for _, place := range g.doubtful {
		g.doubts[g.Head[batch[place].x]], g.doubts[g.Head[batch[place].y]] = 0, 0
	}
	g.doubtful, g.cleared = g.doubtful[:0], g.cleared[:0]
	return quiet
}

// light reports whether the edges of a component, with so much more, weigh less than α. Then any
// mergeable set is mergeable without it.
func (g *graph) light(head vmIndex, more bytes) bool {
	return g.degreesFit && g.nodes[head].degree+more < g.alpha
}

// excessAround looks for a mergeable set with the given component and none that is cleared. It marks the
// set and returns w(S) − (|S|−1)·α, or a negative number if there is none.
func (g *graph) excessAround(head vmIndex) bytes {
	if g.light(head, 0) || g.neighboursSuffice(head) {
		return -1
	}
	if g.aside < len(g.cleared) {
		g.setAside()
		if g.light(head, 0) || g.neighboursSuffice(head) {
			return -1
		}
	}
	if free := g.gather(g.alpha, head); free < g.alpha {
		g.markFound()
		return g.alpha - free
	}
	g.found = append(g.found[:0], head)
	if len(g.growFound()) > 1 {
		return 0
	}
	return -1
}

// neighboursSuffice reports whether the neighbours of a component could take all that it holds, and each
// have capacity left. Then no set around it is mergeable, and no weight had to be moved to show it.
func (g *graph) neighboursSuffice(head vmIndex) bool {
	g.search++
	nodes, heads, search := g.nodes, g.Head, g.search
	for _, vm := range g.Members[head] {
		for _, a := range g.arcs[vm] {
			n := &nodes[heads[a.to]]
			left := bytes(n.mark)
			if n.search != search {
				left = n.free
			}
			if left -= a.held; left <= 0 && g.doubts[heads[a.to]] != isCleared {
				return false
			}
			n.search, n.mark = search, int64(left)
		}
	}
	return true
}

// setAside takes the cleared components out of the graph, until the next undo.
func (g *graph) setAside() {
	g.recording = true
	for _, head := range g.cleared[g.aside:] {
		// No search comes to a component on which nothing leans, and with some room it joins no set.
		g.add(&g.nodes[head].free, 1)
		for _, vm := range g.Members[head] {
			arcs := g.arcs[vm]
			for i := range arcs {
				other := g.twin(&arcs[i])
				g.add(&g.nodes[g.Head[arcs[i].to]].degree, -other.held-arcs[i].held)
				if other.held > 0 {
					g.add(&g.nodes[g.Head[arcs[i].to]].free, other.held)
					g.add(&other.held, -other.held)
				}
			}
		}
	}
	g.aside = len(g.cleared)
}
