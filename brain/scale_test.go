package brain

import (
	"context"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"syscall"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/config/brainconfig"
	"huddle/internal/keys"
	"huddle/internal/metis"
	"huddle/internal/store"
	"huddle/internal/wire"
)

const (
	vmsPerHost  = 20
	pairsPerVM  = 20
	serviceSize = 8
)

// fleet stands in for the agents of a large cluster. Its reports go through the brain's real decoding,
// state, policy and store, by a clock that the test turns.
type fleet struct {
	tb        testing.TB
	random    *rand.Rand
	leader    *leader
	storePath string
	members   []wire.Member
	agents    []*fleetAgent
	vms       []fleetVM
	born      int
}

type fleetAgent struct {
	report wire.Report
	// changed is set until the brain has been sent the present inventory.
	changed bool
}

type fleetVM struct {
	wire.VM
	host  int
	peers []fleetPeer
}

type fleetPeer struct {
	vm   int
	mean float64
}

func (f *fleet) Self() wire.Member          { return wire.Member{} }
func (f *fleet) Members() []wire.Member     { return f.members }
func (f *fleet) Announce(wire.Meta)         {}
func (f *fleet) Send(wire.MemberID, []byte) {}
func (f *fleet) Inbox() <-chan []byte       { return nil }

func (f *fleet) must(err error) {
	f.tb.Helper()
	if err != nil {
		f.tb.Fatal(err)
	}
}

// newFleet scatters services of eight VMs, which talk heavily among themselves and thinly with random others.
func newFleet(tb testing.TB, hosts int) *fleet {
	f := &fleet{tb: tb, random: rand.New(rand.NewPCG(1, uint64(hosts))), vms: make([]fleetVM, hosts*vmsPerHost)}
	for h := range hosts {
		name := fmt.Sprintf("kvm%04d", h)
		f.members = append(f.members, wire.Member{ID: wire.MemberID(name), Meta: wire.Meta{Role: wire.Agent, Name: name, Version: wire.Version}})
		f.agents = append(f.agents, &fleetAgent{report: wire.Report{Host: name, Ticket: wire.Ticket{Boot: name}, Interval: time.Minute}})
	}
	for v, place := range f.random.Perm(len(f.vms)) {
		f.vms[v].host = place / vmsPerHost
		f.replace(v)
	}
	linked := map[[2]int]bool{}
	link := func(a, b int, mean float64) {
		if pair := [2]int{min(a, b), max(a, b)}; a != b && !linked[pair] {
			linked[pair] = true
			f.vms[a].peers, f.vms[b].peers = append(f.vms[a].peers, fleetPeer{b, mean}), append(f.vms[b].peers, fleetPeer{a, mean})
		}
	}
	for v := range f.vms {
		for mate := v - v%serviceSize; mate < v; mate++ {
			link(mate, v, 200e6*(0.2+f.random.ExpFloat64()))
		}
	}
	for len(linked) < pairsPerVM*len(f.vms) {
		link(f.random.IntN(len(f.vms)), f.random.IntN(len(f.vms)), 5e6)
	}
	return f
}

// replace stops a VM and starts another in its place, with the same peers.
func (f *fleet) replace(v int) {
	f.born++
	n := f.born
	f.vms[v].VM = wire.VM{
		ID: hwmodel.VMID(fmt.Sprintf("00000000-0000-4000-8000-%012x", n)), Name: fmt.Sprintf("vm-%07d", n), VCPUs: 1, Memory: 4 << 30,
		State: wire.Running, MACs: []hwmodel.MAC{{0x52, 0x54, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}},
	}
	f.agents[f.vms[v].host].changed = true
}

func (f *fleet) startBrain() {
	cfg := brainconfig.Default()
	cfg.Name = "brain"
	cfg.SigningKey, _ = keys.NewSigning()
	f.storePath = filepath.Join(f.tb.TempDir(), "brain.db")
	state, err := store.OpenFile(f.storePath)
	f.must(err)
	f.tb.Cleanup(func() { state.Close() })
	lease, err := state.Lead(context.Background(), store.Candidate{})
	f.must(err)
	f.leader, err = newLeader(context.Background(), New(cfg, Deps{Network: f, Store: state, Log: slog.New(slog.DiscardHandler)}), lease)
	f.must(err)
}

// reports encodes a round's reports: one from each host, with every pair counted both ways.
func (f *fleet) reports() [][]byte {
	guests := make([][]*fleetVM, len(f.agents))
	for v := range f.vms {
		guests[f.vms[v].host] = append(guests[f.vms[v].host], &f.vms[v])
	}
	var messages [][]byte
	for h, a := range f.agents {
		a.report.Ticket.Seq++
		a.report.Echo = f.leader.census.Stamp(f.leader.now)
		if change := f.leader.census.Directory.Since(a.report.Directory); change != nil && a.report.Ticket.Seq > 1 {
			defer func() { a.report.Directory = change.To }()
		}
		report := a.report
		if a.changed {
			a.report.Revision++
			a.changed, report.Revision = false, a.report.Revision
			report.Inventory = &wire.Inventory{CPUs: 32, Cores: vmsPerHost, SpareCores: vmsPerHost / 5, Memory: 512 << 30}
		}
		report.Traffic = &wire.Traffic{Batch: report.Ticket.Seq, Span: time.Minute}
		for _, vm := range guests[h] {
			if report.Inventory != nil {
				report.Inventory.VMs = append(report.Inventory.VMs, vm.VM)
			}
			sender := wire.Sender{VM: vm.ID}
			for _, peer := range vm.peers {
				sender.Direct = append(sender.Direct, wire.MACCount{To: f.vms[peer.vm].MACs[0], Bytes: hwmodel.Bytes(1 + peer.mean*(0.5+f.random.Float64()))})
			}
			report.Traffic.Senders = append(report.Traffic.Senders, sender)
		}
		message, err := wire.EncodeReport(&report)
		f.must(err)
		messages = append(messages, message)
	}
	return messages
}

// round returns the CPU time, of all threads, spent on taking the reports in and on the rest: deciding and storing.
func (f *fleet) round() (intake, decision time.Duration) {
	ctx, l, messages := context.Background(), f.leader, f.reports()
	l.now = l.now.Add(time.Minute)
	start := cpuTime()
	for _, message := range messages {
		report, err := wire.DecodeReport(message)
		f.must(err)
		l.onReport(ctx, report)
	}
	taken := cpuTime()
	l.onTick(ctx)
	l.onDecision(ctx, <-l.rounds.decided)
	if l.checkpoints.saving {
		l.onCheckpoint(<-l.checkpoints.saved)
	}
	f.must(l.storeFault())
	f.must(l.rounds.last.fault)
	return taken - start, cpuTime() - taken
}

// followPlan has the hosts do what the dry run has printed, all at once.
func (f *fleet) followPlan() {
	for v := range f.vms {
		vm := &f.vms[v]
		if w := f.leader.wishOf(vm.ID); w != nil {
			to, _ := f.leader.view().bare.FindHost(w.To)
			f.agents[vm.host].changed, f.agents[to].changed, vm.host = true, true, int(to)
		}
	}
}

func (f *fleet) graph() metis.Graph {
	var graph metis.Graph
	for v, vm := range f.vms {
		graph.Sizes = append(graph.Sizes, vm.VCPUs)
		for _, peer := range vm.peers {
			if v < peer.vm {
				graph.Edges = append(graph.Edges, metis.Edge{A: hwmodel.VMIndex(v), B: hwmodel.VMIndex(peer.vm), Bytes: hwmodel.Bytes(2 * peer.mean)})
			}
		}
	}
	return graph
}

func usage() (u syscall.Rusage) {
	_ = syscall.Getrusage(syscall.RUSAGE_SELF, &u)
	return u
}

func cpuTime() time.Duration {
	u := usage()
	return time.Duration(u.Utime.Nano() + u.Stime.Nano())
}

func liveHeap() float64 {
	var stats runtime.MemStats
	runtime.GC()
	runtime.GC()
	runtime.ReadMemStats(&stats)
	return float64(stats.HeapAlloc) / (1 << 20)
}

// steady runs rounds, and returns the mean CPU seconds of one.
func (f *fleet) steady(rounds int) (intake, whole float64) {
	for range rounds {
		taken, decided := f.round()
		intake, whole = intake+taken.Seconds()/float64(rounds), whole+(taken+decided).Seconds()/float64(rounds)
	}
	return intake, whole
}

func BenchmarkScale(b *testing.B) {
	const settling, measured = 15, 10
	type figures struct{ cpu, heap float64 }
	var sizes []figures
	for _, hosts := range []int{100, 1000} {
		f := newFleet(b, hosts)
		before := liveHeap()
		f.startBrain()
		_, early := f.steady(settling)
		_, dry := f.steady(measured)
		traffic := f.leader.traffic()
		f.followPlan()
		f.steady(3)
		intake, whole := f.steady(measured)
		heap := liveHeap() - before
		run, err := metis.Partition(b.Context(), f.graph(), hosts, metis.KWay)
		f.must(err)
		b.Logf("%d hosts, %d VMs, %d pairs; the plan keeps %.0f%% of the cross-host traffic off the network", hosts, len(f.vms), f.leader.pairs.Len(), 100-100*traffic.Planned/traffic.CrossHost)
		b.Logf("  CPU a round: %.3f s settled, of which %.3f s intake; %.3f s in a dry run; %.3f s while settling", whole, intake, dry, early)
		b.Logf("  gpmetis %.3f s, so a settled round is %.3f of it; live heap %.0f MiB", run.CPU.Seconds(), whole/run.CPU.Seconds(), heap)
		b.ReportMetric(whole/run.CPU.Seconds(), fmt.Sprintf("round/gpmetis@%d", hosts))
		sizes = append(sizes, figures{whole, heap})
	}
	b.ReportMetric(sizes[1].cpu/sizes[0].cpu, "cpu-growth")
	b.ReportMetric(sizes[1].heap/sizes[0].heap, "memory-growth")
	b.ReportMetric(float64(usage().Maxrss)/1024, "peak-MiB")
}

// churn replaces a VM now and then, and has the hosts follow the plan each hour.
func (f *fleet) churn(rounds, everyRounds int) {
	for round := range rounds {
		if round%everyRounds == 0 {
			f.replace(f.random.IntN(len(f.vms)))
		}
		if round%60 == 59 {
			f.followPlan()
		}
		f.round()
	}
}

func BenchmarkWeekOfChurn(b *testing.B) {
	f := newFleet(b, 20)
	before := liveHeap()
	f.startBrain()
	var heaps, files []float64
	for day := range 7 {
		f.churn(24*60, 2)
		info, err := os.Stat(f.storePath)
		f.must(err)
		heaps, files = append(heaps, liveHeap()-before), append(files, float64(info.Size())/(1<<20))
		b.Logf("day %d: %d VMs so far, %d moves planned; live heap %.2f MiB, store %.2f MiB", day+1, f.born, f.leader.ledger.State.Planned, heaps[day], files[day])
	}
	b.ReportMetric(heaps[6]/slices.Max(heaps[:3]), "heap-day7/days1-3")
	b.ReportMetric(files[6]/slices.Max(files[:3]), "store-day7/days1-3")
}

func TestNothingIsKeptOfVMsThatAreGone(t *testing.T) {
	f := newFleet(t, 4)
	f.startBrain()
	f.leader.cfg.History = 20
	f.churn(300, 1)
	f.steady(10)
	l, vms := f.leader, len(f.vms)
	records, err := l.lease.Records(t.Context())
	f.must(err)
	if len(l.view().vms) != vms || len(l.census.Slots()) > vms+10 || l.pairs.Len() != pairsPerVM*vms || len(l.parked) > 0 {
		t.Errorf("%d VMs in %d slots, %d pairs and %d parked counts, for %d VMs", len(l.view().vms), len(l.census.Slots()), l.pairs.Len(), len(l.parked), vms)
	}
	if l.ledger.State.Planned <= 20 || len(l.ledger.Moves) != 20 || len(l.ledger.Notes) > vms || len(records) != 1+20+len(l.ledger.Notes) {
		t.Errorf("%d moves planned; %d moves, %d notes and %d records kept", l.ledger.State.Planned, len(l.ledger.Moves), len(l.ledger.Notes), len(records))
	}
}
