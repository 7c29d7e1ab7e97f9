package adaptive

import (
	"slices"

	"huddle/hwmodel"
)

// logLimit bounds the observations that wait to be folded into the table.
const logLimit = 1 << 19

// pair is the traffic between a VM and a peer of a higher index.
type pair struct {
	peer hwmodel.VMIndex
	// bytes is what the tick under way has brought.
	bytes float32
	history
}

// weight orders pairs when there are too many.
func (p *pair) weight() float32 { return p.long.sum + p.bytes }

type observation struct {
	vm, peer hwmodel.VMIndex
	bytes    float32
}

// pairTable holds a row of pairs for each VM. It has no hash table, whose misses of the cache
// would grow with the cluster: observations are logged, then sorted by row and merged.
type pairTable struct {
	rows    [][]pair
	count   int
	limit   int
	dropped int64

	log, sorted []observation
	ends, slot  []int32
}

func (t *pairTable) add(a, b hwmodel.VMIndex, bytes float32) {
	t.log = append(t.log, observation{min(a, b), max(a, b), bytes})
	if len(t.log) >= logLimit {
		t.fold()
	}
}

// fold empties the log into the rows.
func (t *pairTable) fold() {
	if len(t.log) == 0 {
		return
	}
	t.ends, t.slot = zeroed(t.ends, len(t.rows)+1), zeroed(t.slot, len(t.rows))
	for _, o := range t.log {
		t.ends[o.vm+1]++
	}
	for vm := range t.rows {
		t.ends[vm+1] += t.ends[vm]
	}
	t.sorted = resized(t.sorted, len(t.log))
	for _, o := range t.log {
		t.sorted[t.ends[o.vm]] = o
		t.ends[o.vm]++
	}
	start := int32(0)
	for vm, end := range t.ends[:len(t.rows)] {
		if end > start {
			t.merge(vm, t.sorted[start:end])
		}
		start = end
	}
	t.log = t.log[:0]
	t.trim()
}

func (t *pairTable) merge(vm int, observations []observation) {
	row := t.rows[vm]
	for i := range row {
		t.slot[row[i].peer] = int32(i)
	}
	for _, o := range observations {
		i := int(t.slot[o.peer])
		if i >= len(row) || row[i].peer != o.peer {
			i, t.slot[o.peer] = len(row), int32(len(row))
			row = append(row, pair{peer: o.peer})
			t.count++
		}
		row[i].bytes += o.bytes
	}
	t.rows[vm] = row
}

// trim drops the lightest pairs that are past the limit.
func (t *pairTable) trim() {
	excess := t.count - t.limit
	if excess <= 0 {
		return
	}
	weights := make([]float32, 0, t.count)
	for _, row := range t.rows {
		for i := range row {
			weights = append(weights, row[i].weight())
		}
	}
	slices.Sort(weights)
	bar := weights[excess-1]
	below, _ := slices.BinarySearch(weights, bar)
	ties := excess - below
	for vm := range t.rows {
		t.drop(vm, func(p *pair) bool {
			if p.weight() == bar {
				ties--
				return ties >= 0
			}
			return p.weight() < bar
		})
	}
	t.dropped += int64(excess)
}

func (t *pairTable) drop(vm int, unwanted func(*pair) bool) {
	row := t.rows[vm][:0]
	for i := range t.rows[vm] {
		if p := &t.rows[vm][i]; !unwanted(p) {
			row = append(row, *p)
		}
	}
	t.count -= len(t.rows[vm]) - len(row)
	if len(row) < cap(row)/4 {
		row = append([]pair(nil), row...)
	}
	t.rows[vm] = row
}

// renumber follows the VMs to their new indexes, and drops the pairs that no longer attract.
func (t *pairTable) renumber(vms numbering, cluster *hwmodel.Cluster) {
	type stray struct {
		owner hwmodel.VMIndex
		pair
	}
	var strays []stray
	t.rows, t.count = carry(t.rows, vms), 0
	tenanted := slices.ContainsFunc(cluster.VMs(), func(vm hwmodel.VM) bool { return vm.Tenant != "" })
	for v, row := range t.rows {
		vm, kept := hwmodel.VMIndex(v), row[:0]
		for _, p := range row {
			peer := hwmodel.VMIndex(vms.now[p.peer])
			if peer == gone || tenanted && !cluster.Attracts(vm, peer) {
				continue
			}
			t.count++
			if p.peer = max(vm, peer); peer < vm {
				strays = append(strays, stray{peer, p})
			} else {
				kept = append(kept, p)
			}
		}
		t.rows[v] = kept
	}
	for _, s := range strays {
		t.rows[s.owner] = append(t.rows[s.owner], s.pair)
	}
}

// resized reuses a buffer, with whatever it holds.
func resized[T any](buffer []T, n int) []T { return slices.Grow(buffer[:0], n)[:n] }

func zeroed[T any](buffer []T, n int) []T {
	buffer = resized(buffer, n)
	clear(buffer)
	return buffer
}
