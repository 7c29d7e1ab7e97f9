//go:build lab

package adaptive

import (
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"huddle/brain/internal/crep"
	"huddle/hwmodel"
	"huddle/internal/clusterfile"
	"huddle/internal/policy"
	"huddle/internal/trace"
)

const tracesDir = "../../../../shared/traces"

// threadTime is the CPU time of the calling thread, to which the goroutine must be locked.
func threadTime() time.Duration {
	var now unix.Timespec
	if err := unix.ClockGettime(unix.CLOCK_THREAD_CPUTIME_ID, &now); err != nil {
		panic(err)
	}
	return time.Duration(now.Nano())
}

// contest is one workload to compare on, with the best peer's cost as recorded, or else zero.
type contest struct {
	name string
	workload
	recorded float64
}

// BenchmarkCases reproduces the comparison over the cases of cases.csv.
func BenchmarkCases(b *testing.B) {
	file, err := os.Open(filepath.Join(tracesDir, "cases.csv"))
	if err != nil {
		b.Skip("the traces are not beside the checkout:", err)
	}
	defer file.Close()
	lines, err := csv.NewReader(file).ReadAll()
	if err != nil {
		b.Fatal(err)
	}
	var scores scoreboard
	for _, line := range lines[1:] {
		scores.run(loadCase(b, func(column string) string { return line[slices.Index(lines[0], column)] }))
	}
	scores.report(b)
}

func loadCase(b *testing.B, field func(column string) string) contest {
	number := func(column string) float64 {
		x, err := strconv.ParseFloat(field(column), 64)
		if err != nil {
			b.Fatalf("cases.csv: %s: %v", column, err)
		}
		return x
	}
	cluster, err := clusterfile.Load(filepath.Join(tracesDir, field("cluster")))
	if err != nil {
		b.Fatal(err)
	}
	c := contest{
		name:     fmt.Sprintf("%s, spare %d, move %v", strings.TrimSuffix(field("trace"), ".csv.gz"), cluster.Hosts()[0].SpareCores, hwmodel.Bytes(number("move_cost"))),
		workload: workload{hosts: cluster.Hosts(), vms: slices.Clone(cluster.VMs()), interval: time.Duration(number("interval") * float64(time.Second))},
		recorded: number("periodic"),
	}
	if field("crep") != "" {
		c.recorded = min(c.recorded, number("crep"))
	}
	for v := range c.vms {
		c.vms[v].MoveCost = hwmodel.Bytes(number("move_cost"))
	}
	reader, err := trace.Open(filepath.Join(tracesDir, field("trace")), trace.Options{Cluster: cluster})
	if err != nil {
		b.Fatal(err)
	}
	defer reader.Close()
	for {
		r, err := reader.Next()
		if errors.Is(err, io.EOF) {
			return c
		}
		if err != nil {
			b.Fatal(err)
		}
		c.rows = append(c.rows, row{time.Duration(r.Time.UnixNano()), r.Src, r.Dst, r.Bytes})
	}
}

// BenchmarkGenerated makes the same comparison on workloads of other shapes, sizes and costs.
func BenchmarkGenerated(b *testing.B) {
	var scores scoreboard
	for i, variety := range []struct {
		name   string
		change func(*recipe)
	}{
		{"groups", func(r *recipe) { r.skew = 0.5 }},
		{"no noise", func(r *recipe) { r.noise, r.dearness = 0, 0.01 }},
		{"much noise", func(r *recipe) { r.noise, r.dearness = 0.6, 0.02 }},
		{"only noise", func(r *recipe) { r.noise, r.dearness = 1, 0.005 }},
		{"hubs", func(r *recipe) { r.hubs, r.skew = 4, 1 }},
		{"large services", func(r *recipe) { r.smallest, r.largest, r.skew = 16, 24, 1.3 }},
		{"unequal VMs and hosts", func(r *recipe) { r.unequal, r.k = true, 16 }},
		{"small hosts", func(r *recipe) { r.k, r.largest = 4, 6 }},
		{"large hosts", func(r *recipe) { r.vms, r.k, r.smallest, r.largest, r.skew = 320, 32, 8, 32, 1 }},
		{"cheap moves", func(r *recipe) { r.dearness, r.largest, r.skew = 0.0005, 14, 1 }},
		{"dear moves", func(r *recipe) { r.dearness = 0.2 }},
		{"too dear moves", func(r *recipe) { r.dearness = 0.8 }},
		{"regrouping", func(r *recipe) { r.shifts = 4 }},
		{"fast regrouping", func(r *recipe) { r.shifts, r.dearness = 30, 0.01 }},
		{"services on and off", func(r *recipe) { r.naps, r.largest, r.dearness = 20, 12, 0.02 }},
		{"24 intervals", func(r *recipe) { r.intervals = 24 }},
		{"720 intervals", func(r *recipe) { r.intervals, r.vms = 720, 96 }},
	} {
		r := recipe{seed: 1000 + uint64(i), vms: 160, k: 8, smallest: 2, largest: 8, noise: 0.1, dearness: 0.04, rowsPerVM: 800, intervals: 200}.with(variety.change)
		for _, r.spare = range []int{0, r.k + 1} {
			scores.run(contest{name: fmt.Sprintf("%s, spare %d", variety.name, r.spare), workload: r.make()})
		}
	}
	scores.report(b)
}

// ratios are our costs over the best peer's, where that saves a tenth or more.
type ratios []float64

func (r *ratios) add(ours, peer float64) {
	if peer > 0 && peer <= 0.9 {
		*r = append(*r, ours/peer)
	}
}

func (r ratios) report(b *testing.B, name string) {
	if len(r) == 0 {
		return
	}
	var logs float64
	for _, ratio := range r {
		logs += math.Log(ratio)
	}
	b.ReportMetric(math.Exp(logs/float64(len(r))), "mean/"+name)
	b.ReportMetric(slices.Max(r), "worst/"+name)
}

type scoreboard struct {
	recorded, reproduced ratios
	// shares are of the cost of doing nothing, and times of a run of gpmetis.
	shares, times []float64
}

func (s *scoreboard) run(c contest) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	if len(s.shares) == 0 {
		fmt.Printf("%-40s %8s %8s %8s %9s %11s %12s\n", "cost as a share of doing nothing", "adaptive", "periodic", "crep", "/recorded", "/reproduced", "time/gpmetis")
	}
	ours := c.playTimed(New(policy.Options{}), threadTime)
	periodic, metisRun := bestPeriodic(c.workload)
	peer, crepText, recordedText := periodic, "-", "-"
	if host := c.hosts[0]; host.SpareCores > host.Cores {
		share := c.play(crep.New(policy.Options{})).share()
		peer, crepText = min(peer, share), fmt.Sprintf("%.3f", share)
	}
	if c.recorded > 0 {
		recordedText = fmt.Sprintf("%.3f", ours.share()/c.recorded)
	}
	took := ours.deciding.Seconds() / float64(ours.decisions) / metisRun.Seconds()
	fmt.Printf("%-40s %8.3f %8.3f %8s %9s %11.3f %12.2f\n", c.name, ours.share(), periodic, crepText, recordedText, ours.share()/peer, took)
	s.recorded.add(ours.share(), c.recorded)
	s.reproduced.add(ours.share(), peer)
	s.shares, s.times = append(s.shares, ours.share()), append(s.times, took)
}

func (s *scoreboard) report(b *testing.B) {
	s.recorded.report(b, "recorded")
	s.reproduced.report(b, "reproduced")
	b.ReportMetric(slices.Max(s.shares), "worst/nothing")
	b.ReportMetric(slices.Max(s.times), "worst-time/gpmetis")
}
