package demo

import (
	"fmt"
	"log/slog"
	"net/netip"
	"slices"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/agentconfig"
	"huddle/internal/config/brainconfig"
	"huddle/internal/gossip"
)

// BenchmarkAgents starts a brain and all its agents at once, each with 20 VMs, over encrypted
// memberlist on loopback, with the default timings. The partition cuts half the agents off from the
// rest, until each side has given the other up.
func BenchmarkAgents(b *testing.B) {
	for _, hosts := range []int{25, 100} {
		cast := scene{hosts: hosts, cores: 16, spare: 17}
		for vm := range hosts * 20 {
			cast.vms = append(cast.vms, guest{fmt.Sprint("vm", vm), 1 + vm%hosts, 1})
		}
		model, err := cast.model()
		if err != nil {
			b.Fatal(err)
		}
		b.Run(fmt.Sprint(hosts), func(b *testing.B) {
			for b.Loop() {
				measureCluster(b, model)
			}
		})
	}
}

// split is the far side of a partition.
type split struct {
	names     map[string]bool
	addresses map[string]bool
}

func measureCluster(b *testing.B, model *hwmodel.Cluster) {
	var cut atomic.Pointer[split]
	began := time.Now()
	r, err := startRig(blueprint{
		model: model, brain: brainconfig.Default(), agent: agentconfig.Default(), mortal: true, log: slog.New(slog.DiscardHandler),
		reachable: func(from string, to netip.AddrPort) bool {
			far := cut.Load()
			return far == nil || far.names[from] == far.addresses[to.String()]
		},
	})
	if err != nil {
		b.Fatal(err)
	}
	defer r.close()
	measure := func(unit string, done func(api.Status) bool) {
		if err := r.expect(b.Context(), unit, done); err != nil {
			b.Fatalf("%v; a hundred members in one process need a core or more to themselves", err)
		}
		b.Logf("%s: %.1f", unit, time.Since(began).Seconds())
		b.ReportMetric(time.Since(began).Seconds(), unit)
	}
	ready := func(want int) func(api.Status) bool {
		return func(status api.Status) bool {
			return want == len(slices.DeleteFunc(status.Hosts, func(host api.Host) bool { return host.State != api.HostReady }))
		}
	}
	agents := len(r.nodes) - 1
	measure("s-join-brain", ready(agents))
	measure("s-join-all", r.whole)

	// Gossip about the joins goes on for a while.
	time.Sleep(10 * time.Second)
	before, rest := cpuTime(b), 10*time.Second
	time.Sleep(rest)
	b.ReportMetric(100*(cpuTime(b)-before).Seconds()/rest.Seconds()/float64(agents), "%core/agent-at-rest")

	far := &split{map[string]bool{}, map[string]bool{}}
	for _, node := range r.nodes[1+agents/2:] {
		far.names[node.Self().Name], far.addresses[node.Address()] = true, true
	}
	began = time.Now()
	cut.Store(far)
	measure("s-notice-partition", func(api.Status) bool {
		return !slices.ContainsFunc(r.nodes, func(node *gossip.Node) bool { return len(node.Members()) > 1+agents/2 })
	})
	began = time.Now()
	cut.Store(nil)
	measure("s-heal-brain", ready(agents))
	measure("s-heal-all", r.whole)

	time.Sleep(10 * time.Second)
	began = time.Now()
	if err := r.nodes[agents].Abandon(); err != nil {
		b.Fatal(err)
	}
	measure("s-notice-dead", func(status api.Status) bool {
		return slices.ContainsFunc(status.Hosts, func(host api.Host) bool {
			return host.Name == r.nodes[agents].Self().Name && host.State == api.HostSilent
		})
	})
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
