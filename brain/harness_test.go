package brain_test

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/fake"
	"huddle/internal/simulation"
)

const (
	gib = 1 << 30
	// heavy pays for the move of a VM within seconds.
	heavy = gib / 2
	// soon is ample for a few rounds and a few migrations.
	soon = 5 * time.Minute
)

var ctx = context.Background()

// layout is a cluster to start from.
type layout struct {
	hosts []hwmodel.Host
	vms   []hwmodel.VM
	rules []hwmodel.Rule
}

// cluster lays out hosts of so many cores, each described as "kvm1: a b". A VM has one vCPU and 1 GiB.
func cluster(cores hwmodel.Cores, hosts ...string) *layout {
	l := &layout{}
	for _, described := range hosts {
		host, guests, _ := strings.Cut(described, ":")
		l.hosts = append(l.hosts, hwmodel.Host{Name: host, Cores: cores, Memory: 64 * gib})
		for _, name := range strings.Fields(guests) {
			l.vms = append(l.vms, hwmodel.VM{ID: hwmodel.VMID(name), Name: name, StartsOn: host, VCPUs: 1, Memory: gib})
		}
	}
	return l
}

func (l *layout) vm(name string) *hwmodel.VM {
	return &l.vms[slices.IndexFunc(l.vms, func(vm hwmodel.VM) bool { return vm.Name == name })]
}

func (l *layout) rule(kind hwmodel.RuleKind, vms ...hwmodel.Pattern) *layout {
	l.rules = append(l.rules, hwmodel.Rule{Kind: kind, VMs: vms})
	return l
}

// twoTalkers is the simplest job: a has to join b, which is pinned.
func twoTalkers() *layout { return cluster(4, "kvm1: a", "kvm2: b").rule(hwmodel.Pin, "b") }

// fullHosts needs a swap of a and y, since b and x are pinned.
func fullHosts() *layout { return cluster(2, "kvm1: a x", "kvm2: b y").rule(hwmodel.Pin, "b", "x") }

type world struct {
	*simulation.World
	t *testing.T

	mu sync.Mutex
	// fates scripts the migrations to come; those beyond it succeed.
	fates      []fake.Fate
	migrations []fake.Migration
	watch      func(fake.Truth)
}

func within(t *testing.T, l *layout, test func(*world)) {
	t.Parallel()
	synctest.Test(t, func(t *testing.T) {
		model, err := hwmodel.NewCluster(l.hosts, l.vms, l.rules)
		if err != nil {
			t.Fatal(err)
		}
		w := &world{t: t, watch: func(fake.Truth) {}}
		w.World = simulation.New(t, model, fake.Options{MigrationTime: 5 * time.Second, Fate: w.nextFate, Observe: func(truth fake.Truth) { w.watch(truth) }})
		test(w)
	})
}

func (w *world) nextFate(m fake.Migration) (fate fake.Fate) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if !m.ByHand {
		w.migrations = append(w.migrations, m)
	}
	if len(w.fates) > 0 {
		fate, w.fates = w.fates[0], w.fates[1:]
	}
	return fate
}

func (w *world) script(outcomes ...fake.Outcome) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.fates = nil
	for _, outcome := range outcomes {
		w.fates = append(w.fates, fake.Fate{Outcome: outcome})
	}
}

func (w *world) begun() []fake.Migration {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Clone(w.migrations)
}

// wantMigrations takes those that Huddle began, each as "a>kvm2".
func (w *world) wantMigrations(want ...string) {
	w.t.Helper()
	var got []string
	for _, m := range w.begun() {
		got = append(got, string(m.VM)+">"+m.To)
	}
	if !slices.Equal(got, want) {
		w.t.Fatalf("migrations %q, want %q", got, want)
	}
}

func (w *world) hostOf(vm string) string { return w.Cluster.Truth().Placement()[vm] }

func (w *world) await(what string, limit time.Duration, done func() bool) {
	w.t.Helper()
	if !w.Until(limit, done) {
		w.t.Fatalf("after %v, still waiting for %s; placement %v\nstatus %+v\nplan %+v", limit, what, w.Cluster.Truth().Placement(), w.status(), w.plan())
	}
}

func (w *world) awaitTogether(a, b string, limit time.Duration) {
	w.t.Helper()
	w.await(a+" to join "+b, limit, func() bool { return w.hostOf(a) == w.hostOf(b) })
	w.Pass(20 * time.Second)
}

func (w *world) awaitMigration() {
	w.t.Helper()
	w.await("a migration", soon, func() bool { return len(w.Cluster.Truth().InFlight) > 0 })
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) status() api.Status {
	status, err := w.API().Status(ctx)
	w.must(err)
	return status
}

func (w *world) plan() api.Plan {
	plan, err := w.API().Plan(ctx)
	w.must(err)
	return plan
}

func (w *world) explain(vm string) api.Explanation {
	explanation, err := w.API().Explain(ctx, vm)
	w.must(err)
	return explanation
}

// history is oldest first.
func (w *world) history() []api.Move {
	history, err := w.API().History(ctx, 1000)
	w.must(err)
	slices.Reverse(history)
	return history
}

func (w *world) wantHistory(want ...api.MoveState) {
	w.t.Helper()
	var got []api.MoveState
	for _, move := range w.history() {
		got = append(got, move.State)
	}
	if !slices.Equal(got, want) {
		w.t.Fatalf("history %+v, want %v", w.history(), want)
	}
}

func (w *world) alerted(kind api.AlertKind, words string) bool {
	return slices.ContainsFunc(w.status().Alerts, func(a api.Alert) bool { return a.Kind == kind && strings.Contains(a.Message, words) })
}

func (w *world) wantAlert(kind api.AlertKind, words string) {
	w.t.Helper()
	if !w.alerted(kind, words) {
		w.t.Fatalf("alerts %+v, want %s with %q", w.status().Alerts, kind, words)
	}
}

func (w *world) wantHold(words string) {
	w.t.Helper()
	if holds := w.status().Holds; !slices.ContainsFunc(holds, func(hold string) bool { return strings.Contains(hold, words) }) {
		w.t.Fatalf("holds %q, want one with %q", holds, words)
	}
}

func near[N ~int64 | ~float64](got, want N) bool { return got >= want-want/5 && got <= want+want/5 }
