//go:build lab

package adaptive

import (
	"fmt"
	"math/rand/v2"
	"runtime"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/metis"
	"huddle/internal/policy"
)

// scaleWorld has 20 VMs to a host and 20 pairs to a VM: services of 10, and thin traffic between strangers.
func scaleWorld(hosts int) (workload, metis.Graph) {
	const perHost, service = 20, 10
	random := rand.New(rand.NewPCG(1, 2))
	var w workload
	var graph metis.Graph
	for h := range hosts {
		w.hosts = append(w.hosts, hwmodel.Host{Name: fmt.Sprint("kvm", h), Cores: perHost, SpareCores: 4, Memory: 1 << 40})
	}
	for v := range hosts * perHost {
		name := fmt.Sprint("vm", v)
		w.vms = append(w.vms, hwmodel.VM{ID: hwmodel.VMID(name), Name: name, StartsOn: w.hosts[v/perHost].Name, VCPUs: 1, Memory: 4 << 30, MoveCost: 4 << 30})
		graph.Sizes = append(graph.Sizes, 1)
	}
	taken := map[[2]int]bool{}
	talk := func(a, b int, bytes float64) {
		if key := [2]int{min(a, b), max(a, b)}; a != b && !taken[key] {
			taken[key] = true
			graph.Edges = append(graph.Edges, metis.Edge{A: hwmodel.VMIndex(a), B: hwmodel.VMIndex(b), Bytes: hwmodel.Bytes(1000 + bytes*random.ExpFloat64())})
		}
	}
	order := random.Perm(len(w.vms))
	for i, a := range order {
		for _, b := range order[i-i%service : i] {
			talk(a, b, 100e6)
		}
	}
	for len(graph.Edges) < 20*len(w.vms) {
		talk(random.IntN(len(w.vms)), random.IntN(len(w.vms)), 2e6)
	}
	random.Shuffle(len(graph.Edges), func(i, j int) { graph.Edges[i], graph.Edges[j] = graph.Edges[j], graph.Edges[i] })
	return w, graph
}

type scaleFigures struct {
	settling, steady time.Duration
	heap, cut        float64
}

// playRounds runs the policy as the live brain does. It takes the CPU time of the policy alone.
func playRounds(b *testing.B, w workload, graph metis.Graph) (f scaleFigures) {
	const settlingRounds, steadyRounds = 25, 15
	random := rand.New(rand.NewPCG(3, 4))
	heap := func() float64 {
		var stats runtime.MemStats
		runtime.GC()
		runtime.ReadMemStats(&stats)
		return float64(stats.HeapAlloc)
	}
	before, p := heap(), New(policy.Options{})
	for round := range settlingRounds + steadyRounds {
		cluster := w.cluster()
		began := threadTime()
		if err := p.Sync(cluster); err != nil {
			b.Fatal(err)
		}
		for _, e := range graph.Edges {
			p.Observe(e.A, e.B, e.Bytes*hwmodel.Bytes(80+random.IntN(41))/100)
		}
		p.Decide(time.Minute)
		if took := threadTime() - began; round < settlingRounds {
			f.settling += took / settlingRounds
		} else {
			f.steady += took / steadyRounds
		}
		for v := range w.vms {
			w.vms[v].StartsOn = w.hosts[cluster.HostOf(hwmodel.VMIndex(v))].Name
		}
	}
	f.heap = heap() - before
	runtime.KeepAlive(p)
	f.cut = float64(cutOf(graph, w.cluster().HostOf))
	return f
}

func BenchmarkScale(b *testing.B) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	var all []scaleFigures
	for _, hosts := range []int{100, 1000} {
		w, graph := scaleWorld(hosts)
		run, err := metis.Partition(b.Context(), graph, hosts, metis.KWay)
		if err != nil {
			b.Fatal(err)
		}
		f := playRounds(b, w, graph)
		all = append(all, f)
		metisCut := cutOf(graph, func(vm hwmodel.VMIndex) hwmodel.HostIndex { return hwmodel.HostIndex(run.Part[vm]) })
		fmt.Printf("%d hosts, %d VMs, %d pairs: %.0f MiB, cut %.2f of gpmetis's; of its %v, a settling round takes %.3f and a steady one %.3f (%v)\n",
			hosts, len(w.vms), len(graph.Edges), f.heap/(1<<20), f.cut/float64(metisCut), run.CPU.Round(time.Millisecond),
			f.settling.Seconds()/run.CPU.Seconds(), f.steady.Seconds()/run.CPU.Seconds(), f.steady.Round(100*time.Microsecond))
	}
	b.ReportMetric(all[1].settling.Seconds()/all[0].settling.Seconds(), "settling-growth")
	b.ReportMetric(all[1].steady.Seconds()/all[0].steady.Seconds(), "steady-growth")
	b.ReportMetric(all[1].heap/all[0].heap, "memory-growth")
}
