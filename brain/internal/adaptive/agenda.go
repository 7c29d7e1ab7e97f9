package adaptive

import (
	"container/heap"

	"huddle/hwmodel"
)

const (
	// maxMisses bounds the back-off, so that every VM is looked at again in the end.
	maxMisses = 9
	// eagerness is the number of misses after which a VM starts to wait between searches.
	eagerness = 3
	// freshHope is the growth of a VM's promise that halves its misses. Twice that wipes them out.
	freshHope = 1.3
)

// lead is a VM around which a search might pay.
type lead struct {
	vm hwmodel.VMIndex
	// target is the other host that it talks to most, pull its traffic there and hold that at home.
	target     hwmodel.HostIndex
	pull, hold float32
	priority   float32
}

// promise is high for much traffic to one other host, and little to lose at home.
func (l lead) promise() float32 { return l.pull * (l.pull / (l.pull + l.hold)) }

// eager reports whether the VM would gain by going to its target alone.
func (l lead) eager(g *graph) bool { return l.pull-l.hold > g.hurdle[l.vm] }

// plain reports whether it would, and may.
func (l lead) plain(g *graph, cluster *hwmodel.Cluster) bool {
	return l.eager(g) && cluster.Check(l.vm, l.target, hwmodel.Strict).OK()
}

// record is how the searches around one VM have gone.
type record struct {
	misses, wait uint8
	// promise is what it was when the misses were last cut.
	promise float32
}

// agenda says where to search next. A VM whose searches find nothing waits longer and longer,
// until its traffic or its hosts change.
type agenda struct {
	records []record
	stirred []bool // by host
	queued  []bool
	queue   leadHeap
	pulls   hostTally
}

func (a *agenda) renumber(vms numbering, hosts int) {
	a.records, a.queued = carry(a.records, vms), resized(a.queued, len(vms.old))
	if len(a.stirred) != hosts {
		a.stirred = make([]bool, hosts)
	}
	a.pulls.resize(hosts)
}

// stir says that something has changed on host.
func (a *agenda) stir(host hwmodel.HostIndex) { a.stirred[host] = true }

// open queues the VMs that are due.
func (a *agenda) open(g *graph, cluster *hwmodel.Cluster) {
	a.queue = a.queue[:0]
	clear(a.queued)
	for v := range a.records {
		vm, r := hwmodel.VMIndex(v), &a.records[v]
		r.wait -= min(r.wait, 1)
		l, worthwhile := a.assess(vm, g, cluster)
		if !worthwhile {
			*r = record{}
			continue
		}
		if l.plain(g, cluster) || a.stirred[cluster.HostOf(vm)] || a.stirred[l.target] {
			r.misses, r.wait = min(r.misses, 1), 0
		}
		if a.admit(&l) {
			a.queue = append(a.queue, l)
		}
	}
	clear(a.stirred)
	heap.Init(&a.queue)
}

// review queues vm again if it is still, or now, worth a search.
func (a *agenda) review(vm hwmodel.VMIndex, g *graph, cluster *hwmodel.Cluster) {
	if a.queued[vm] {
		return
	}
	if l, worthwhile := a.assess(vm, g, cluster); worthwhile && a.admit(&l) {
		a.queue = append(a.queue, l)
		heap.Fix(&a.queue, len(a.queue)-1)
	}
}

func (a *agenda) admit(l *lead) bool {
	r := &a.records[l.vm]
	switch promise := l.promise(); {
	case promise > 2*freshHope*r.promise:
		*r = record{promise: promise}
	case promise > freshHope*r.promise:
		*r = record{misses: r.misses / 2, promise: promise}
	}
	l.priority = l.promise() / float32(int(1)<<r.misses)
	a.queued[l.vm] = r.wait == 0
	return r.wait == 0
}

// next takes the best lead from the queue.
func (a *agenda) next() (hwmodel.VMIndex, bool) {
	if len(a.queue) == 0 {
		return 0, false
	}
	vm := heap.Pop(&a.queue).(lead).vm
	a.queued[vm] = false
	return vm, true
}

// miss notes a search that found nothing, and reports whether it is the first since a change.
func (a *agenda) miss(vm hwmodel.VMIndex) bool {
	r := &a.records[vm]
	r.misses = min(r.misses+1, maxMisses)
	r.wait = uint8(int(1) << r.misses >> eagerness)
	return r.misses == 1
}

// assess finds a VM worth a search if more of its traffic crosses hosts than its move would cost.
// Every set of moves that pays has such a VM in it.
func (a *agenda) assess(vm hwmodel.VMIndex, g *graph, cluster *hwmodel.Cluster) (lead, bool) {
	l, home := lead{vm: vm}, cluster.HostOf(vm)
	var cut float32
	for _, e := range g.of(vm) {
		host := cluster.HostOf(e.peer)
		if host == home {
			l.hold += e.bytes
			continue
		}
		cut += e.bytes
		if pull := a.pulls.add(host, e.bytes); pull > l.pull {
			l.target, l.pull = host, pull
		}
	}
	a.pulls.reset()
	return l, cut > g.hurdle[vm]
}

type leadHeap []lead

func (h leadHeap) Len() int           { return len(h) }
func (h leadHeap) Less(i, j int) bool { return h[i].priority > h[j].priority }
func (h leadHeap) Swap(i, j int)      { h[i], h[j] = h[j], h[i] }
func (h *leadHeap) Push(l any)        { *h = append(*h, l.(lead)) }

func (h *leadHeap) Pop() any {
	last := (*h)[len(*h)-1]
	*h = (*h)[:len(*h)-1]
	return last
}

// hostTally sums positive amounts by host, and is reset in the time that it took to fill.
type hostTally struct {
	sums    []float32
	touched []hwmodel.HostIndex
}

func (t *hostTally) resize(hosts int) { t.sums = zeroed(t.sums, hosts) }

func (t *hostTally) add(host hwmodel.HostIndex, amount float32) float32 {
	if t.sums[host] == 0 {
		t.touched = append(t.touched, host)
	}
	t.sums[host] += amount
	return t.sums[host]
}

func (t *hostTally) reset() {
	for _, host := range t.touched {
		t.sums[host] = 0
	}
	t.touched = t.touched[:0]
}
