package policies_test

import (
	"flag"
	"reflect"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/brain/policies"
	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/policy"
)

var worlds = flag.Uint64("worlds", 100, "how many random clusters each policy is tried on")

// restoresExactly lists the policies whose snapshot holds all that their moves depend on.
var restoresExactly = []string{"static", "crep", "greedy", "det"}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func synced(t testing.TB, name string, options policy.Options, cluster *hwmodel.Cluster) policy.Policy {
	t.Helper()
	p, err := policies.New(name, options)
	must(t, err)
	must(t, p.Sync(cluster))
	return p
}

func TestPlansAreSafeAndRepeatable(t *testing.T) {
	for _, name := range policies.Names() {
		t.Run(name, func(t *testing.T) {
			moves := 0
			for seed := range *worlds {
				if w := newWorld(seed); w.pairs || name != "greedy" {
					moves += live(t, name, seed, w)
				}
			}
			if name != "static" && moves < int(*worlds) {
				t.Errorf("only %d moves were checked", moves)
			}
		})
	}
}

// live runs a policy and its twin, which gets the same calls, through a changing world. Now and then
// the twin, or both, give way to a policy that is restored from a snapshot.
func live(t *testing.T, name string, seed uint64, w *world) (moves int) {
	build := func() *hwmodel.Cluster {
		cluster, err := w.cluster()
		must(t, err)
		return cluster
	}
	options := policy.Options{MaxPairs: pick(w, []int{0, 0, 6})}
	first, twin := synced(t, name, options, build()), synced(t, name, options, build())
	for round := range 25 {
		w.churn()
		cluster := build()
		must(t, first.Sync(cluster))
		must(t, twin.Sync(build()))
		if w.oneIn(6) {
			snapshot, err := twin.Snapshot()
			must(t, err)
			twin = synced(t, name, options, build())
			must(t, twin.Restore(snapshot))
			if !slices.Contains(restoresExactly, name) {
				cluster = build()
				first = synced(t, name, options, cluster)
				must(t, first.Restore(snapshot))
			}
		}
		for range 1 + w.IntN(2) {
			w.talk(first, twin)
			decision := first.Decide(time.Minute)
			if other := twin.Decide(time.Minute); len(decision.Steps)+len(other.Steps) > 0 && !reflect.DeepEqual(decision.Steps, other.Steps) {
				t.Fatalf("seed %d, round %d: the same input gave\n%v\nand\n%v", seed, round, decision.Steps, other.Steps)
			}
			for _, step := range decision.Steps {
				if err := w.run(step); err != nil {
					t.Fatalf("seed %d, round %d: %v in %v", seed, round, err, step)
				}
				moves += len(step)
			}
			for v, vm := range w.vms {
				if host := w.hosts[cluster.HostOf(hwmodel.VMIndex(v))].Name; host != vm.StartsOn {
					t.Fatalf("seed %d, round %d: the policy has %s on %s, and its steps on %s", seed, round, vm.Name, host, vm.StartsOn)
				}
			}
			for _, skip := range decision.Skipped {
				if skip.Refusal.OK() {
					t.Fatalf("seed %d, round %d: a move was skipped for no cause: %v", seed, round, skip)
				}
			}
		}
	}
	return moves
}

// talk sends traffic, most of it within services.
func (w *world) talk(listeners ...policy.Policy) {
	for range 10 * len(w.vms) {
		a, b := w.IntN(len(w.vms)), w.IntN(len(w.vms))
		if x, y := w.vms[a], w.vms[b]; a != b && x.Tenant == y.Tenant && (x.Name[0]/2 == y.Name[0]/2 || w.oneIn(8)) {
			bytes := 1 + hwmodel.Bytes(w.IntN(pick(w, []int{3, 10, 60})))
			for _, listener := range listeners {
				listener.Observe(hwmodel.VMIndex(a), hwmodel.VMIndex(b), bytes)
			}
		}
	}
}

func TestUnknownPolicyIsWrongInput(t *testing.T) {
	_, err := policies.New("best", policy.Options{})
	if !input.IsWrong(err) || !strings.Contains(err.Error(), `"best"`) || !strings.Contains(err.Error(), "crep") {
		t.Errorf("got %v", err)
	}
}
