package crep

import (
	"fmt"
	"math/rand/v2"
	"syscall"
	"testing"
	"time"

	"huddle/brain/internal/paper/papertest"
	"huddle/hwmodel"
	"huddle/internal/policy"
)

// BenchmarkNoisyRounds times the rounds of a brain, each a Sync, every pair's traffic and a decision.
// Each VM has 20 pairs. Under "noise" all are random and thin, so that sets of nearly all VMs come close to
// merging, which is CREP's hard case. Under "services" a fifth are heavy pairs within groups of five.
func BenchmarkNoisyRounds(b *testing.B) {
	for _, traffic := range []string{"noise", "services"} {
		for _, vms := range []int{2_000, 20_000} {
			b.Run(fmt.Sprintf("%s/%dVMs", traffic, vms), func(b *testing.B) {
				for b.Loop() {
					playRounds(b, vms, traffic == "services")
				}
			})
		}
	}
}

func playRounds(b *testing.B, count int, services bool) {
	// Noise alone adds up to a move for every VM in 10 rounds, so several giant sets merge and split.
	const rounds, alpha, thin, heavy = 30, 4_000_000_000, 20_000_000, 500_000_000
	random := rand.New(rand.NewPCG(1, 1))
	hosts, vms := papertest.Model{Hosts: count / 20, K: 20, Spare: 21, Alpha: alpha}.Parts()
	order := random.Perm(count)
	var pairs []request // with their mean weights
	for len(pairs) < 20*count {
		x, y, mean := random.IntN(count), random.IntN(count), bytes(thin)
		if services && len(pairs)%5 == 0 {
			y, mean = x/5*5+y%5, heavy
		}
		if x != y {
			pairs = append(pairs, request{vmIndex(order[x]), vmIndex(order[y]), mean})
		}
	}
	c := New(policy.Options{})
	var total, worst time.Duration
	for range rounds {
		cluster := papertest.Build(b, hosts, vms)
		began := cpuTime(b)
		papertest.Sync(b, c, cluster)
		for _, pair := range pairs {
			c.Observe(pair.x, pair.y, 1+bytes(random.Int64N(2*int64(pair.weight))))
		}
		c.Decide(time.Minute)
		took := cpuTime(b) - began
		total, worst = total+took, max(worst, took)
		for v := range vms {
			vms[v].StartsOn = hosts[cluster.HostOf(hwmodel.VMIndex(v))].Name
		}
	}
	b.ReportMetric(total.Seconds()/rounds, "cpu-s/round")
	b.ReportMetric(worst.Seconds(), "cpu-s/worst-round")
	b.ReportMetric(worst.Seconds()/60, "worst/60s")
}

func cpuTime(b *testing.B) time.Duration {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano())
}
