package simulation

import (
	"context"
	"flag"
	"fmt"
	"log/slog"
	"math/rand/v2"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/fake"
	"huddle/internal/units"
	"huddle/migrate"
)

var (
	seeds     = flag.Int("seeds", 300, "how many worlds to simulate")
	firstSeed = flag.Int("first-seed", 1, "the seed of the first world")
)

const (
	stormLength = 3 * time.Minute
	// longestFault is below a migration's deadline, after which one that is out of sight no longer counts.
	longestFault = 70
)

// tally is what the worlds came to, so that a run that tests nothing shows.
type tally struct{ faults, migrations, failed, stranded int }

// storm is one world with everything going wrong in it.
type storm struct {
	*World
	*referee
	t      *testing.T
	random *rand.Rand
	calm   atomic.Bool
	// repairs end the faults that are on, by kind.
	repairs []repair
	caused  int
}

type repair struct {
	kind string
	at   time.Time
	do   func()
}

func newStorm(t *testing.T, seed uint64) *storm {
	s := &storm{t: t, random: rand.New(rand.NewPCG(seed, 0))}
	s.referee = &referee{
		scenario: newScenario(s.random), story: newStory(), alive: map[hwmodel.VMID]bool{},
		arrived: map[string]time.Time{}, touched: map[hwmodel.VMID]time.Time{}, crowded: map[string]bool{},
	}
	model, err := s.scenario.model()
	if err != nil {
		t.Fatal(err)
	}
	for _, vm := range s.scenario.ids {
		s.alive[vm] = true
	}
	fates := rand.New(rand.NewPCG(seed, 2))
	s.World = New(t, model, fake.Options{Seed: seed, Observe: s.watch, Fate: func(m fake.Migration) fake.Fate { return s.fate(fates, m) }})
	s.Config.Policy = []string{"adaptive", "adaptive", "crep"}[s.random.IntN(3)]
	moves := &s.Config.Moves
	moves.PerHost, moves.PerCluster, moves.PerHour = 1+s.random.IntN(2), 1+s.random.IntN(3), 1000
	moves.Cooldown, moves.RetryAfter = units.Duration(time.Duration(seed%2)*5*time.Second), units.Duration(5*time.Second)
	moves.Stall, moves.FailurePause = units.Duration(15*time.Second), units.Duration(30*time.Second)
	s.limits, s.world = *moves, s.World
	s.Log, s.Agent.ReportInterval = slog.New(s.story), units.Duration(Interval)
	return s
}

func (s *storm) watch(truth fake.Truth) {
	m := truth.Migration
	s.Log.Info("TRUTH "+string(truth.Event), "vm", truth.VM, "from", m.From, "to", m.To, "by_hand", m.ByHand, "outcome", m.Outcome)
	s.observe(truth)
}

func (s *storm) fate(random *rand.Rand, m fake.Migration) fake.Fate {
	fate := fake.Fate{Outcome: fake.Succeeds, Takes: time.Duration(1+random.IntN(12)) * time.Second}
	if s.calm.Load() || m.ByHand {
		return fate
	}
	fate.Lies = random.IntN(8) == 0
	switch roll := random.IntN(100); {
	case roll < 20:
		fate.Outcome = fake.Fails
	case roll < 27:
		fate.Outcome = fake.Stalls
	case roll < 29:
		fate.Outcome = fake.Strands
	}
	return fate
}

// regroup gives the VMs new partners, so that there is always something to move.
func (s *storm) regroup() {
	s.Hush()
	order := s.random.Perm(len(s.scenario.ids))
	for i := 0; i+1 < len(order); i += 2 {
		s.Talk(s.scenario.ids[order[i]], s.scenario.ids[order[i+1]], gib)
	}
}

// rage causes one fault after another, and calls afterEach between them.
func (s *storm) rage(afterEach func()) {
	s.StartAll()
	for start := time.Now(); time.Since(start) < stormLength; {
		s.regroup()
		for round := time.Now(); time.Since(round) < stormLength/3; {
			// Faults mostly strike while a migration runs, which is when they matter.
			s.Until(time.Duration(5+s.random.IntN(20))*time.Second, func() bool {
				s.repair(time.Now())
				return len(s.Cluster.Truth().InFlight) > 0 && s.random.IntN(6) == 0
			})
			s.strike()
			s.Pass(time.Second)
			afterEach()
		}
	}
	s.calm.Store(true)
	s.repair(time.Now().Add(time.Hour))
	s.Hush()
}

func (s *storm) repair(now time.Time) {
	for _, r := range s.repairs {
		if !r.at.After(now) {
			s.Log.Info("repair", "kind", r.kind)
			r.do()
		}
	}
	s.repairs = slices.DeleteFunc(s.repairs, func(r repair) bool { return !r.at.After(now) })
}

// cause starts a fault and sets its repair, unless one of its kind is on.
func (s *storm) cause(kind string, start, end func()) {
	if !slices.ContainsFunc(s.repairs, func(r repair) bool { return r.kind == kind }) {
		s.Log.Info("fault", "kind", kind)
		s.caused++
		start()
		lasts := time.Duration(s.random.IntN(1+s.random.IntN(longestFault))) * time.Second
		s.repairs = append(s.repairs, repair{kind, time.Now().Add(lasts), end})
	}
}

func (s *storm) strike() {
	truth := s.Cluster.Truth()
	host, vm := s.scenario.hosts[s.random.IntN(len(s.scenario.hosts))].Name, s.scenario.ids[s.random.IntN(len(s.scenario.ids))]
	if len(truth.InFlight) > 0 && s.random.IntN(3) > 0 {
		m := truth.InFlight[s.random.IntN(len(truth.InFlight))]
		host = []string{m.From, m.To}[s.random.IntN(2)]
	}
	switch s.random.IntN(11) {
	case 0:
		s.cause("brain killed", func() { s.Kill(BrainName) }, s.StartBrain)
	case 1:
		s.cause("brain killed", func() { s.Disk.CrashAt(s.random.IntN(4), s.random.IntN(2) == 0) }, func() {
			s.Disk.CrashAt(1<<30, false)
			s.StartBrain()
		})
	case 2, 3:
		s.cause("agent killed on "+host, func() { s.Kill(host) }, func() { s.StartAgent(host, host) })
	case 4:
		side := []string{host, BrainName}[:1+s.random.IntN(2)]
		s.cause("partition", func() { s.Network.Partition(side...) }, func() { s.Network.Partition() })
	case 5:
		weather := Weather{Loss: 0.3, Repeat: 0.3, Late: 0.3, MaxDelay: 40 * time.Second}
		s.cause("bad weather", func() { s.Network.SetWeather(weather) }, func() { s.Network.SetWeather(Weather{}) })
	case 6:
		daemon := []fake.Daemon{fake.Hung, fake.Down}[s.random.IntN(2)]
		s.cause("libvirtd out on "+host, func() { s.must(s.Cluster.SetDaemon(host, daemon)) }, func() { s.must(s.Cluster.SetDaemon(host, fake.Up)) })
	case 7:
		s.cause("disk full", func() { s.Disk.SetFull(true) }, func() { s.Disk.SetFull(false) })
	default:
		s.operate(truth, vm, host)
	}
}

// operate starts, stops, pauses or moves a VM by hand. The hypervisor may refuse, as a real one does.
func (s *storm) operate(truth fake.Truth, vm hwmodel.VMID, host string) {
	running := slices.ContainsFunc(truth.Copies, func(c fake.Copy) bool { return c.VM == vm })
	switch roll := s.random.IntN(5); {
	case !running && s.scenario.welcomes(truth, vm, host):
		s.byHand(truth, vm, host)
		described := s.scenario.vm(vm)
		described.StartsOn = host
		s.must(s.Cluster.Start(described))
	case !running:
	case roll == 0:
		s.byHand(truth, vm, "")
		s.stopping(vm)
		s.must(s.Cluster.Stop(vm))
	case roll == 1:
		s.byHand(truth, vm, "")
		s.cause("paused "+string(vm), func() { _ = s.Cluster.SetPaused(vm, true) }, func() { _ = s.Cluster.SetPaused(vm, false) })
	case s.scenario.welcomes(truth, vm, host):
		s.byHand(truth, vm, host)
		_ = s.Cluster.Move(vm, host)
	}
}

func (s *storm) must(err error) {
	if err != nil {
		s.t.Fatal(err)
	}
}

// settle waits for the brain to have nothing left to do, and has the referee look.
func (s *storm) settle() {
	var status api.Status
	var err error
	s.Pass(3 * Interval)
	idle := s.Until(2*time.Hour, func() bool {
		s.Pass(Interval)
		status, err = s.API().Status(context.Background())
		s.must(err)
		stranded := slices.ContainsFunc(s.Cluster.Truth().Copies, func(c fake.Copy) bool { return c.State == migrate.Stranded })
		return status.Moves.Running == 0 && (stranded || status.Moves.Waiting == 0) && len(s.Cluster.Truth().InFlight) == 0
	})
	if !idle {
		s.faults = append(s.faults, fmt.Sprintf("the brain never came to rest: %+v", status))
	}
	s.must(s.API().Pause(context.Background()))
	s.Pass(30 * time.Second)
	status, err = s.API().Status(context.Background())
	s.must(err)
	status.Holds = slices.DeleteFunc(status.Holds, func(hold string) bool { return strings.HasPrefix(hold, "moves are paused") })
	history, err := s.API().History(context.Background(), 1000)
	s.must(err)
	s.checkRest(s.Cluster.Truth(), status, history)
	if status.Traffic.CapturedBytes > s.Sent {
		s.faults = append(s.faults, fmt.Sprintf("%d bytes were counted, of %d sent", status.Traffic.CapturedBytes, s.Sent))
	}
}

// carryOn shows that the cluster still does its job, with two newcomers that need no room.
func (s *storm) carryOn() {
	truth := s.Cluster.Truth()
	plan, err := s.API().Plan(context.Background())
	s.must(err)
	var hosts []string
	for _, host := range s.scenario.hosts {
		// A step in doubt holds the room for its other moves too.
		inDoubt := slices.ContainsFunc(plan.Moves, func(m api.Move) bool { return m.To == host.Name })
		if load := s.scenario.load(truth, host.Name); !inDoubt && load.Cores+2 <= host.Cores+host.SpareCores && load.Memory+2*gib <= host.Memory {
			hosts = append(hosts, host.Name)
		}
	}
	if len(hosts) < 2 {
		return
	}
	for i, id := range []hwmodel.VMID{"new-0", "new-1"} {
		s.scenario.vms[id] = hwmodel.VM{ID: id, Name: string(id), StartsOn: hosts[i], VCPUs: 1, Memory: gib}
		s.must(s.Cluster.Start(s.scenario.vms[id]))
	}
	s.Talk("new-0", "new-1", 8*gib)
	s.must(s.API().Resume(context.Background()))
	if !s.Until(10*time.Minute, func() bool { at := s.Cluster.Truth().Placement(); return at["new-0"] == at["new-1"] }) {
		plan, err = s.API().Plan(context.Background())
		s.must(err)
		explanation, err := s.API().Explain(context.Background(), "new-0")
		s.must(err)
		s.faults = append(s.faults, fmt.Sprintf("two new talkers were never brought together under %s: %s; the plan is %+v", s.Config.Policy, explanation.Why, plan.Moves))
	}
}

// simulate returns what went wrong in the world of a seed, once plant has had its way with it.
func simulate(t *testing.T, seed uint64, total *tally, plant func(*World)) (faults []string, log fmt.Stringer) {
	synctest.Test(t, func(t *testing.T) {
		s := newStorm(t, seed)
		plant(s.World)
		s.rage(func() {})
		s.settle()
		s.carryOn()
		s.referee.mu.Lock()
		defer s.referee.mu.Unlock()
		faults, log = s.faults, s.story
		total.faults += s.caused
		for _, m := range s.migrations {
			total.migrations++
			switch m.Outcome {
			case fake.Fails, fake.Aborted:
				total.failed++
			case fake.Strands:
				total.stranded++
			}
		}
	})
	return faults, log
}

func TestNoVMIsHarmedWhateverFails(t *testing.T) {
	var total tally
	for seed := *firstSeed; seed < *firstSeed+*seeds; seed++ {
		if faults, log := simulate(t, uint64(seed), &total, func(*World) {}); len(faults) > 0 {
			t.Errorf("seed %d:\nFAULT %s\n\n%v", seed, strings.Join(faults, "\nFAULT "), log)
		}
	}
	t.Logf("%d worlds: %+v", *seeds, total)
	if *seeds >= 100 && (total.migrations < *seeds || total.failed == 0) {
		t.Error("too little happened to show anything")
	}
}

func TestPlantedBugsAreCaught(t *testing.T) {
	for _, bug := range []struct {
		name, symptom string
		plant         func(*World)
	}{
		{"orders are sent without being stored", "the history of", func(w *World) {
			w.Disk.Loses = func(key string) bool { return strings.HasPrefix(key, "move/") }
		}},
		{"the gate overlooks apart", "joined its rival", func(w *World) { w.Config.Rules = w.Config.Rules[1:] }},
		{"the limits are overlooked", "migrations at once", func(w *World) { w.Config.Moves.PerHost, w.Config.Moves.PerCluster = 9, 9 }},
	} {
		t.Run(bug.name, func(t *testing.T) {
			for seed := range uint64(200) {
				faults, _ := simulate(t, seed, &tally{}, bug.plant)
				if slices.ContainsFunc(faults, func(fault string) bool { return strings.Contains(fault, bug.symptom) }) {
					t.Log("caught at seed", seed)
					return
				}
			}
			t.Error("200 worlds did not show it")
		})
	}
}
