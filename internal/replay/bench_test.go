package replay

import (
	"bytes"
	"cmp"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"testing"
	"time"

	"github.com/klauspost/compress/gzip"

	"huddle/hwmodel"
	"huddle/internal/clusterfile"
	"huddle/internal/trace"
)

// The benchmarks run the built command, so they count its start, the cluster file and gzip too.

const sharedTraces = "../../../shared/traces"

// BenchmarkStaticAgainstGzip takes a trace of its own, and the reference traces if they are there.
func BenchmarkStaticAgainstGzip(b *testing.B) {
	huddle := build(b)
	clusterPath, tracePath := workload(b, 100, 20)
	clusters := map[string]string{tracePath: clusterPath}
	for _, c := range sharedCases(b) {
		clusters[c.trace] = c.cluster
	}
	for _, path := range slices.Sorted(maps.Keys(clusters)) {
		b.Run(filepath.Base(path), func(b *testing.B) {
			best := fastest(b, 7, []string{"gzip", "-dc", path}, []string{huddle, "replay", path, "--cluster", clusters[path], "--policy", "static"})
			reportRatios(b, best[1], best[0], "gzip")
		})
	}
}

func BenchmarkCREPAgainstStatic(b *testing.B) {
	huddle := build(b)
	for _, c := range sharedCases(b) {
		if !c.crep {
			continue
		}
		b.Run(filepath.Base(c.trace)+"/"+c.moveCost, func(b *testing.B) {
			best := fastest(b, 5, c.command(huddle, "static"), c.command(huddle, "crep"))
			reportRatios(b, best[1], best[0], "static")
		})
	}
}

func BenchmarkMemoryWithTenTimesTheRows(b *testing.B) {
	huddle := build(b)
	var peaks [2]float64
	for i, rounds := range []int{100, 1000} {
		clusterPath, tracePath := workload(b, 25, rounds)
		peaks[i] = peakMiB(b, huddle, "replay", tracePath, "--cluster", clusterPath, "--policy", "static,crep,adaptive",
			"--moves", filepath.Join(b.TempDir(), "moves.csv"), "--plot", filepath.Join(b.TempDir(), "cost.svg"))
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(peaks[0], "MiB-1M-rows")
	b.ReportMetric(peaks[1], "MiB-10M-rows")
	b.ReportMetric(peaks[1]/peaks[0], "x-memory")
}

func BenchmarkAdaptiveWithTenTimesTheHosts(b *testing.B) {
	huddle := build(b)
	var commands [][]string
	for _, hosts := range []int{100, 1000} {
		clusterPath, tracePath := workload(b, hosts, 20)
		commands = append(commands, []string{huddle, "replay", tracePath, "--cluster", clusterPath, "--policy", "adaptive", "--json"})
	}
	best := fastest(b, 3, commands...)
	small, large := peakMiB(b, commands[0]...), peakMiB(b, commands[1]...)
	text, err := exec.Command(huddle, commands[0][1:]...).Output()
	var result Result
	if err := cmp.Or(err, json.Unmarshal(text, &result)); err != nil || result.Moves == 0 {
		b.Fatalf("the workload must call for moves: %s, %v", text, err)
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(best[1].cpu.Seconds(), "cpu-s-1000-hosts")
	b.ReportMetric(float64(best[1].cpu)/float64(best[0].cpu), "x-cpu")
	b.ReportMetric(large, "MiB-1000-hosts")
	b.ReportMetric(large/small, "x-memory")
}

func build(b *testing.B) string {
	path := filepath.Join(b.TempDir(), "huddle")
	if out, err := exec.Command("go", "build", "-o", path, "huddle/cmd/huddle").CombinedOutput(); err != nil {
		b.Fatalf("%v: %s", err, out)
	}
	return path
}

type timing struct{ wall, cpu time.Duration }

// fastest runs the commands by turns, so that they meet the same noise, and keeps each one's best.
func fastest(b *testing.B, turns int, commands ...[]string) []timing {
	best := slices.Repeat([]timing{{time.Hour, time.Hour}}, len(commands))
	for range turns {
		for i, command := range commands {
			cmd, started := exec.Command(command[0], command[1:]...), time.Now()
			if err := cmd.Run(); err != nil {
				b.Fatalf("%v: %v", command, err)
			}
			best[i] = timing{min(best[i].wall, time.Since(started)), min(best[i].cpu, cmd.ProcessState.UserTime()+cmd.ProcessState.SystemTime())}
		}
	}
	return best
}

func reportRatios(b *testing.B, measured, yardstick timing, name string) {
	b.ReportMetric(float64(measured.wall), "ns/op")
	b.ReportMetric(float64(measured.wall)/float64(yardstick.wall), "x-"+name)
	b.ReportMetric(float64(measured.cpu)/float64(yardstick.cpu), "x-"+name+"-cpu")
}

var highWaterMark = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peakMiB watches /proc, because the peak that wait4 reports starts at the parent's own.
func peakMiB(b *testing.B, command ...string) float64 {
	cmd := exec.Command(command[0], command[1:]...)
	if err := cmd.Start(); err != nil {
		b.Fatal(err)
	}
	var kiB float64
	for ; ; time.Sleep(2 * time.Millisecond) {
		status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", cmd.Process.Pid))
		match := highWaterMark.FindSubmatch(status)
		if match == nil {
			break
		}
		kiB, _ = strconv.ParseFloat(string(match[1]), 64)
	}
	if err := cmd.Wait(); err != nil || kiB == 0 {
		b.Fatalf("%v: %v, with a peak of %v KiB", command, err, kiB)
	}
	return kiB / 1024
}

// workload has 20 VMs a host and 20 talking pairs a VM, each with a row a minute in no order.
// VMs work in groups of five that start scattered, and the other pairs carry a tenth of the bytes.
func workload(b *testing.B, hostCount, rounds int) (clusterPath, tracePath string) {
	const vmsPerHost, pairsPerVM, groupSize = 20, 20, 5
	names := make([]string, hostCount*vmsPerHost)
	for v := range names {
		names[v] = fmt.Sprintf("vm-%05d", v)
	}
	random := rand.New(rand.NewPCG(7, 7))
	var pairs [][2]int
	taken := map[[2]int]bool{}
	add := func(x, y int) {
		if pair := [2]int{min(x, y), max(x, y)}; x != y && !taken[pair] {
			taken[pair], pairs = true, append(pairs, pair)
		}
	}
	for x := range names {
		for y := x - x%groupSize; y < x; y++ {
			add(x, y)
		}
	}
	for len(pairs) < len(names)*pairsPerVM {
		add(random.IntN(len(names)), random.IntN(len(names)))
	}
	random.Shuffle(len(pairs), func(i, j int) { pairs[i], pairs[j] = pairs[j], pairs[i] })

	var packed, described bytes.Buffer
	zip := gzip.NewWriter(&packed)
	rows := trace.NewWriter(zip)
	for round := range int64(rounds) {
		for _, pair := range pairs {
			mean := int64(2.5e6)
			if pair[0]/groupSize == pair[1]/groupSize {
				mean = 200e6
			}
			// Flush has any error.
			_ = rows.Write(time.Unix(60*round, 0), names[pair[0]], names[pair[1]], hwmodel.Bytes(mean/2+random.Int64N(mean)))
		}
	}
	cluster, err := Deal(names, vmsPerHost, 4)
	if err != nil {
		b.Fatal(err)
	}
	clusterPath, tracePath = filepath.Join(b.TempDir(), "cluster.toml"), filepath.Join(b.TempDir(), "generated.csv.gz")
	if err := cmp.Or(rows.Flush(), zip.Close(), clusterfile.Write(&described, cluster),
		os.WriteFile(clusterPath, described.Bytes(), 0o600), os.WriteFile(tracePath, packed.Bytes(), 0o600)); err != nil {
		b.Fatal(err)
	}
	return clusterPath, tracePath
}

// sharedCase is a row of the reference traces' cases.csv.
type sharedCase struct {
	trace, cluster, moveCost, interval, staticBytes string
	crep                                            bool
}

func (c sharedCase) command(huddle, policy string) []string {
	return []string{huddle, "replay", c.trace, "--cluster", c.cluster, "--move-cost", c.moveCost, "--interval", c.interval, "--policy", policy}
}

// sharedCases is empty where the reference traces are absent.
func sharedCases(t testing.TB) []sharedCase {
	text, err := os.ReadFile(filepath.Join(sharedTraces, "cases.csv"))
	if err != nil {
		return nil
	}
	rows, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	if err != nil {
		t.Fatal(err)
	}
	var cases []sharedCase
	for _, row := range rows[1:] {
		cell := func(name string) string { return row[slices.Index(rows[0], name)] }
		cases = append(cases, sharedCase{
			filepath.Join(sharedTraces, cell("trace")), filepath.Join(sharedTraces, cell("cluster")),
			cell("move_cost"), cell("interval"), cell("static_bytes"), cell("crep") != "",
		})
	}
	return cases
}
