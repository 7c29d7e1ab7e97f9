package opt

import (
	"math"
	"slices"

	"huddle/hwmodel"
)

const (
	unreached = 1 << 62
	stayed    = -1
	// blockCells is how many of a table's cells are worth keeping, to spare working them out twice.
	blockCells = 1 << 22
)

// hop is an arrival at a placement, just before a row.
type hop struct {
	row int
	to  int32
}

// table has, for each placement, the least cost of serving the rows so far and ending there.
type table struct {
	*space
	cost    []hwmodel.Bytes
	wayCost [1 << MaxVMs]hwmodel.Bytes
	queue   []int32
	queued  []bool
}

// cheapestPath keeps the table only at the start of each block of rows, and works a block out again
// on the way back, so memory grows with the root of the rows.
func (s *Solver) cheapestPath() []hop {
	count := len(s.space.shapes)
	t := table{space: s.space, cost: slices.Repeat([]hwmodel.Bytes{unreached}, count), queued: make([]bool, count)}
	for movers := range t.wayCost {
		t.wayCost[movers] = s.costOf(vmSet(movers))
	}
	firstCameFrom := slices.Repeat([]int32{stayed}, count)
	t.cost[0], t.queue = 0, []int32{0}
	t.spread(firstCameFrom)

	length := max(1, min(len(s.rows), max(blockCells/count, int(math.Sqrt(2*float64(len(s.rows)))))))
	cameFrom := make([]int32, length*count)
	serve := func(block []row) {
		for i, row := range block {
			t.serve(row, cameFrom[i*count:][:count])
		}
	}
	blocks := slices.Collect(slices.Chunk(s.rows, length))
	var starts [][]hwmodel.Bytes
	for _, block := range blocks {
		starts = append(starts, slices.Clone(t.cost))
		serve(block)
	}

	var path []hop
	at := int32(slices.Index(t.cost, slices.Min(t.cost)))
	retrace := func(row int, cameFrom []int32) {
		for ; cameFrom[at] != stayed; at = cameFrom[at] {
			path = append(path, hop{row, at})
		}
	}
	for b, block := range slices.Backward(blocks) {
		if b < len(blocks)-1 {
			t.cost = starts[b]
			serve(block)
		}
		for i := range slices.Backward(block) {
			retrace(b*length+i+1, cameFrom[i*count:])
		}
	}
	retrace(0, firstCameFrom)
	slices.Reverse(path)
	return path
}

// serve charges a row to the placements that part its VMs. Those may now be cheaper to reach
// by serving it elsewhere and moving afterwards, which cameFrom records.
func (t *table) serve(row row, cameFrom []int32) {
	bytes := row.bytes
	if !t.start.Attracts(row.a, row.b) {
		bytes = 0
	}
	t.queue = t.queue[:0]
	for p := range t.shapes {
		cameFrom[p] = stayed
		if t.shapes[p][row.a].first != t.shapes[p][row.b].first {
			t.cost[p] += bytes
		} else if bytes > 0 && row.a != row.b {
			t.queue = append(t.queue, int32(p))
		}
	}
	t.spread(cameFrom)
}

// spread lowers the cost of whatever is cheaper by way of the queued placements.
func (t *table) spread(cameFrom []int32) {
	cost, queue := t.cost, t.queue
	for i := 0; i < len(queue); i++ {
		from := queue[i]
		t.queued[from] = false
		base := cost[from]
		for _, way := range t.ways[t.firstWay[from]:t.firstWay[from+1]] {
			if lower := base + t.wayCost[way.movers]; lower < cost[way.to] {
				cost[way.to], cameFrom[way.to] = lower, from
				if !t.queued[way.to] {
					t.queued[way.to], queue = true, append(queue, way.to)
				}
			}
		}
	}
	t.queue = queue
}
