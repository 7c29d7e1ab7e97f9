package crep

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"huddle/brain/internal/paper"
	"huddle/brain/internal/paper/papertest"
	"huddle/hwmodel"
	"huddle/internal/policy"
)

var roomy = papertest.Model{Hosts: 3, K: 3, Spare: 4, Alpha: 30}

func wantMoves(t *testing.T, c *crep, cluster *hwmodel.Cluster, want ...string) policy.Decision {
	t.Helper()
	decision := c.Decide(0)
	if got := slices.Sorted(slices.Values(papertest.Moves(cluster, decision))); !slices.Equal(got, want) {
		t.Fatalf("moves %v, want %v", got, want)
	}
	return decision
}

func TestATriangleMergesThoughNoPairDoes(t *testing.T) {
	cluster := roomy.Cluster(t)
	c := start(t, cluster, policy.Options{})
	c.Observe(0, 3, 20)
	c.Observe(3, 6, 20)
	c.Observe(6, 0, 19)
	wantMoves(t, c, cluster)
	c.Observe(6, 0, 1)
	decision := wantMoves(t, c, cluster, "v0>h2", "v3>h2")
	want := "traffic within a group of 3 VMs, lately between v6 and v0, has cost as much as 2 moves (each 30 B)"
	if got := decision.Steps[0][0].Reason; got != want {
		t.Errorf("the reason is %q", got)
	}
}

func TestAVMMovesOnceInAnInterval(t *testing.T) {
	model := papertest.Model{Hosts: 3, K: 5, Spare: 6, Alpha: 30}
	cluster := model.Cluster(t)
	c := start(t, cluster, policy.Options{})
	for _, pair := range []paper.Pair{{0, 5}, {1, 10}, {2, 10}, {5, 10}} {
		c.Observe(pair[0], pair[1], 30)
	}
	wantMoves(t, c, cluster, "v0>h2", "v1>h2", "v2>h2", "v5>h2")
}

func TestWhatCannotMoveDrawsItsPeers(t *testing.T) {
	for vm, want := range map[hwmodel.Pattern]string{"v0": "v3>h0", "v3": "v0>h1"} {
		cluster := roomy.Cluster(t, hwmodel.Rule{Kind: hwmodel.Pin, VMs: []hwmodel.Pattern{vm}})
		c := start(t, cluster, policy.Options{})
		c.Observe(0, 3, 30)
		wantMoves(t, c, cluster, want)
	}
}

func TestAPartyMovesWhole(t *testing.T) {
	cluster := roomy.Cluster(t, hwmodel.Rule{Kind: hwmodel.Together, VMs: []hwmodel.Pattern{"v0", "v1"}})
	c := start(t, cluster, policy.Options{})
	c.Observe(0, 3, 30)
	wantMoves(t, c, cluster, "v0>h1", "v1>h1")
}

func TestARefusedMergeIsSkippedOnceWithItsCause(t *testing.T) {
	cluster := roomy.Cluster(t, hwmodel.Rule{Kind: hwmodel.Apart, VMs: []hwmodel.Pattern{"v0", "v3"}})
	c := start(t, cluster, policy.Options{})
	c.Observe(0, 3, math.MaxInt64)
	if skipped := wantMoves(t, c, cluster).Skipped; len(skipped) != 1 || skipped[0].Refusal.Cause != hwmodel.KeptApart {
		t.Errorf("skipped %v", skipped)
	}
	if got := c.state().weights[paper.Pair{0, 3}]; got != math.MaxInt64%30 {
		t.Errorf("the weight is %d", got)
	}
}

func TestOnFullHostsWholeComponentsMakeRoom(t *testing.T) {
	cluster := papertest.Model{Hosts: 2, K: 4, Alpha: 30}.Cluster(t)
	c := start(t, cluster, policy.Options{})
	c.Observe(0, 4, 30)
	wantMoves(t, c, cluster, "v0>h1", "v5>h0")
	c.Observe(1, 7, 30)
	wantMoves(t, c, cluster, "v1>h1", "v6>h0")
	c.Observe(2, 4, 30)
	wantMoves(t, c, cluster, "v0>h0", "v3>h1", "v4>h0", "v5>h1")
	if note := c.Describe().Note; !strings.Contains(note, "does not hold") || !strings.Contains(note, "lacks 10 spare cores") {
		t.Errorf("the note is %q", note)
	}
}

func TestSizesAreVCPUs(t *testing.T) {
	hosts, vms := roomy.Parts()
	vms[0].VCPUs, vms[3].VCPUs = 2, 2
	cluster := papertest.Build(t, hosts, vms)
	c := start(t, cluster, policy.Options{})
	c.Observe(0, 3, 30)
	wantMoves(t, c, cluster)
	c.Observe(0, 6, 30)
	wantMoves(t, c, cluster, "v6>h0")
}

func TestUsesAtMostFourTimesKOfAHost(t *testing.T) {
	model := papertest.Model{Hosts: 10, K: 2, Spare: 100, Alpha: 1}
	cluster := model.Cluster(t)
	c := start(t, cluster, policy.Options{})
	fullest := 0
	for _, request := range model.Requests(rand.New(rand.NewPCG(1, 1)), 2000, model.Size(), 2000) {
		c.Observe(request[0], request[1], 1)
		c.Decide(0)
		fullest = max(fullest, len(cluster.Guests(cluster.HostOf(request[0]))))
	}
	if fullest != 8 {
		t.Errorf("the fullest host had %d VMs, want 8", fullest)
	}
}

func TestAFailedMoveDissolvesItsComponent(t *testing.T) {
	cluster := roomy.Cluster(t)
	c := start(t, cluster, policy.Options{})
	c.Observe(0, 3, 30)
	wantMoves(t, c, cluster, "v0>h1")
	cluster = papertest.Sync(t, c, roomy.Cluster(t))
	c.Observe(0, 3, 29)
	wantMoves(t, c, cluster)
	c.Observe(0, 3, 1)
	wantMoves(t, c, cluster, "v0>h1")
}

func TestWeightsAndUndecidedMovesFollowTheUUID(t *testing.T) {
	c := start(t, roomy.Cluster(t), policy.Options{})
	c.Observe(1, 4, 30)
	c.Observe(2, 8, 29)
	c.Observe(0, 8, 29)
	hosts, vms := roomy.Parts()
	cluster := papertest.Sync(t, c, papertest.Build(t, hosts, vms[1:]))
	c.Observe(1, 7, 1)
	wantMoves(t, c, cluster, "v1>h1", "v2>h2")
	if c.pairs != 0 {
		t.Errorf("%d pairs are left", c.pairs)
	}
}

func TestNoSetBecomesMergeableAsVMsAndAlphaChange(t *testing.T) {
	random := rand.New(rand.NewPCG(5, 5))
	hosts, vms := roomy.Parts()
	c := New(policy.Options{}).(*crep)
	for round := range 1500 {
		random.Shuffle(len(vms), func(i, j int) { vms[i], vms[j] = vms[j], vms[i] })
		vms[0].MoveCost = 1 + bytes(random.IntN(100))
		cluster := papertest.Sync(t, c, papertest.Build(t, hosts, slices.Clone(vms[random.IntN(8)/7:])))
		if set, _ := c.asReference().largestMergeable(); set != 0 {
			t.Fatalf("round %d: a set is mergeable at α = %d", round, c.alpha)
		}
		for range 10 {
			pair := random.Perm(len(cluster.VMs()))
			c.Observe(vmIndex(pair[0]), vmIndex(pair[1]), 1+bytes(random.IntN(9)))
		}
		c.Decide(0)
		for v := range vms {
			if vm, found := cluster.FindVM(vms[v].ID); found && random.IntN(20) > 0 {
				vms[v].StartsOn = hosts[cluster.HostOf(vm)].Name
			}
		}
	}
}

func TestTheLightestPairsAreForgotten(t *testing.T) {
	model := papertest.Model{Hosts: 20, K: 2, Spare: 3, Alpha: 1000}
	c := start(t, model.Cluster(t), policy.Options{MaxPairs: 8})
	c.Observe(0, 39, 900)
	for vm := range vmIndex(30) {
		c.Observe(1, 2+vm, 1)
	}
	weights := c.state().weights
	if dropped := c.Describe().PairsDropped; len(weights) > 8 || weights[paper.Pair{0, 39}] != 900 || int(dropped) != 31-len(weights) {
		t.Errorf("dropped %d, kept %v", dropped, weights)
	}
}

func TestAnIdleDecisionAllocatesNothing(t *testing.T) {
	c := start(t, roomy.Cluster(t), policy.Options{Alpha: 1 << 40})
	if allocations := testing.AllocsPerRun(100, func() { c.Observe(0, 3, 1); c.Decide(0) }); allocations > 0 {
		t.Errorf("%g allocations", allocations)
	}
}
