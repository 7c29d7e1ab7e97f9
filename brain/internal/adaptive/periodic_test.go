//go:build lab

package adaptive

import (
	"cmp"
	"context"
	"math"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/internal/metis"
	"huddle/internal/policy"
)

// periodic is the baseline. Every so many decisions METIS partitions the traffic since the last
// time, and the result is adopted if it would have paid for its moves on that traffic.
// It knows of no rules, and of no limit but cores.
type periodic struct {
	policy.Policy
	period, decisions int
	cluster           *hwmodel.Cluster
	traffic           map[[2]hwmodel.VMIndex]hwmodel.Bytes
	// runs and took count the runs of gpmetis.
	runs int
	took time.Duration
}

func (p *periodic) Sync(cluster *hwmodel.Cluster) error {
	p.cluster, p.traffic = cluster, map[[2]hwmodel.VMIndex]hwmodel.Bytes{}
	return nil
}

func (p *periodic) Observe(a, b hwmodel.VMIndex, bytes hwmodel.Bytes) {
	p.traffic[[2]hwmodel.VMIndex{min(a, b), max(a, b)}] += bytes
}

func (p *periodic) Decide(time.Duration) policy.Decision {
	if p.decisions++; p.decisions%p.period != 0 || len(p.traffic) == 0 {
		return policy.Decision{}
	}
	graph := p.graph()
	clear(p.traffic)
	var best []hwmodel.HostIndex
	leastCut := hwmodel.Bytes(math.MaxInt64)
	for _, parts := range p.partCounts() {
		for _, method := range []metis.Method{metis.Bisection, metis.KWay} {
			run, err := metis.Partition(context.Background(), graph, parts, method)
			if err != nil {
				panic(err)
			}
			p.runs, p.took = p.runs+1, p.took+run.CPU
			at := p.assign(run.Part, parts)
			if p.repair(at, graph) {
				if cut := cutOf(graph, func(vm hwmodel.VMIndex) hwmodel.HostIndex { return at[vm] }); cut < leastCut {
					best, leastCut = at, cut
				}
			}
		}
	}
	var step hwmodel.Step
	saving := cutOf(graph, p.cluster.HostOf) - leastCut
	for v, to := range best {
		if vm := hwmodel.VMIndex(v); to != p.cluster.HostOf(vm) {
			step = append(step, hwmodel.Move{VM: vm, To: to})
			saving -= p.cluster.VMs()[vm].MoveCost
		}
	}
	if saving <= 0 {
		return policy.Decision{}
	}
	for _, move := range step {
		p.cluster.Place(move.VM, move.To)
	}
	return policy.Decision{Steps: []hwmodel.Step{step}}
}

func (p *periodic) graph() (graph metis.Graph) {
	for _, vm := range p.cluster.VMs() {
		graph.Sizes = append(graph.Sizes, vm.VCPUs)
	}
	for ends, bytes := range p.traffic {
		graph.Edges = append(graph.Edges, metis.Edge{A: ends[0], B: ends[1], Bytes: bytes})
	}
	slices.SortFunc(graph.Edges, func(x, y metis.Edge) int { return cmp.Or(cmp.Compare(x.A, y.A), cmp.Compare(x.B, y.B)) })
	return graph
}

// partCounts gives as many parts as hosts, and the fewest that fit.
func (p *periodic) partCounts() []int {
	hosts := len(p.cluster.Hosts())
	var used, capacity hwmodel.Cores
	for h := range hwmodel.HostIndex(hosts) {
		used, capacity = used+p.cluster.Load(h).Cores, capacity+p.cluster.Ceiling(h).Cores
	}
	fewest := (int(used)*hosts + int(capacity) - 1) / int(capacity)
	return slices.Compact([]int{hosts, max(fewest, 2)})
}

// assign sends parts to the hosts that hold most of them already.
func (p *periodic) assign(partOf []int, parts int) []hwmodel.HostIndex {
	hosts := len(p.cluster.Hosts())
	overlap, order := make([]int, parts*hosts), make([]int, parts*hosts)
	for vm, part := range partOf {
		overlap[part*hosts+int(p.cluster.HostOf(hwmodel.VMIndex(vm)))]++
	}
	for i := range order {
		order[i] = i
	}
	slices.SortStableFunc(order, func(a, b int) int { return overlap[b] - overlap[a] })
	hostOf, taken := slices.Repeat([]hwmodel.HostIndex{gone}, parts), make([]bool, hosts)
	for _, i := range order {
		if part, host := i/hosts, i%hosts; hostOf[part] == gone && !taken[host] {
			hostOf[part], taken[host] = hwmodel.HostIndex(host), true
		}
	}
	at := make([]hwmodel.HostIndex, len(partOf))
	for vm, part := range partOf {
		at[vm] = hostOf[part]
	}
	return at
}

// repair sends VMs from overfull hosts to wherever they lose least, and reports whether all then fit.
func (p *periodic) repair(at []hwmodel.HostIndex, graph metis.Graph) bool {
	room := make([]hwmodel.Cores, len(p.cluster.Hosts()))
	for h := range room {
		room[h] = p.cluster.Ceiling(hwmodel.HostIndex(h)).Cores
	}
	for vm, host := range at {
		room[host] -= graph.Sizes[vm]
	}
	edgesOf := make([][]metis.Edge, len(at))
	for _, e := range graph.Edges {
		edgesOf[e.A], edgesOf[e.B] = append(edgesOf[e.A], e), append(edgesOf[e.B], metis.Edge{A: e.B, B: e.A, Bytes: e.Bytes})
	}
	pull := make([]hwmodel.Bytes, len(room))
	for full := range room {
		for room[full] < 0 {
			leaver, target, leastLoss := gone, gone, hwmodel.Bytes(math.MaxInt64)
			for vm := range at {
				if int(at[vm]) != full {
					continue
				}
				clear(pull)
				for _, e := range edgesOf[vm] {
					pull[at[e.B]] += e.Bytes
				}
				for host := range room {
					if loss := pull[full] - pull[host]; room[host] >= graph.Sizes[vm] && loss < leastLoss {
						leaver, target, leastLoss = vm, host, loss
					}
				}
			}
			if leaver == gone {
				return false
			}
			at[leaver] = hwmodel.HostIndex(target)
			room[full] += graph.Sizes[leaver]
			room[target] -= graph.Sizes[leaver]
		}
	}
	return true
}

func cutOf(graph metis.Graph, hostOf func(hwmodel.VMIndex) hwmodel.HostIndex) (cut hwmodel.Bytes) {
	for _, e := range graph.Edges {
		if hostOf(e.A) != hostOf(e.B) {
			cut += e.Bytes
		}
	}
	return cut
}

// bestPeriodic plays the baseline at each period. It gives the least share of the cost of doing
// nothing, and the mean CPU time of a run of gpmetis.
func bestPeriodic(w workload) (share float64, run time.Duration) {
	share = math.Inf(1)
	var runs time.Duration
	for _, period := range []int{3, 9, 27, 81} {
		p := &periodic{period: period}
		share = min(share, w.play(p).share())
		run, runs = run+p.took, runs+time.Duration(p.runs)
	}
	return share, run / max(runs, 1)
}
