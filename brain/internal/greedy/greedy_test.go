package greedy

import (
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"huddle/brain/internal/paper"
	"huddle/brain/internal/paper/papertest"
	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/policy"
)

func TestFollowsThePaper(t *testing.T) {
	jointSwaps := 0
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 1))
		model := papertest.Model{Hosts: 2 + random.IntN(4), K: 2, Alpha: 1 + hwmodel.Bytes(random.IntN(16))}
		g := New(policy.Options{})
		cluster := papertest.Sync(t, g, model.Cluster(t))
		weights, mate := map[paper.Pair]hwmodel.Bytes{}, make([]hwmodel.VMIndex, model.Size())
		for vm := range mate {
			mate[vm] = hwmodel.VMIndex(vm ^ 1)
		}
		for i, request := range model.Requests(random, 300, 2+random.IntN(4), 60) {
			x, y, bytes, wantMoves := request[0], request[1], 1+random.IntN(1+int(seed%3)), 0
			for n := 0; n < bytes && mate[x] != y; n++ {
				talkers, mates := paper.PairOf(x, y), paper.PairOf(mate[x], mate[y])
				if weights[talkers]++; 5*(weights[talkers]+weights[mates]) >= 4*model.Alpha {
					jointSwaps += int(min(1, weights[mates]))
					weights[talkers], weights[mates], wantMoves = 0, 0, 2
					mate[x], mate[y], mate[mates[0]], mate[mates[1]] = y, x, mates[1], mates[0]
				}
			}
			g.Observe(x, y, hwmodel.Bytes(bytes))
			moves := papertest.Moves(cluster, g.Decide(0))
			for vm := range hwmodel.VMIndex(len(mate)) {
				if len(moves) != wantMoves || cluster.HostOf(vm) != cluster.HostOf(mate[vm]) {
					t.Fatalf("seed %d, request %d: moves %v, want the matching %v", seed, i, moves, mate)
				}
			}
		}
	}
	if jointSwaps < 100 {
		t.Errorf("only %d swaps were paid for by two pairs", jointSwaps)
	}
}

func TestRefusesOtherClustersAndNamesAPolicyThatFits(t *testing.T) {
	for _, model := range []papertest.Model{{Hosts: 2, K: 3}, {Hosts: 2, K: 2, Spare: 1}} {
		if err := New(policy.Options{}).Sync(model.Cluster(t)); !input.IsWrong(err) || !strings.Contains(err.Error(), "crep") {
			t.Errorf("%+v: got %v", model, err)
		}
	}
}

func TestMovesOutsideThePapersModel(t *testing.T) {
	hosts, vms := papertest.Model{Hosts: 2, K: 2, Alpha: 10}.Parts()
	pin := func(vms ...hwmodel.Pattern) hwmodel.Rule { return hwmodel.Rule{Kind: hwmodel.Pin, VMs: vms} }
	for name, test := range map[string]struct {
		cluster *hwmodel.Cluster
		want    []string
	}{
		"a pinned VM draws its peer": {papertest.Build(t, hosts, vms, pin("v0")), []string{"v2>h0", "v1>h1"}},
		"two pinned VMs stay":        {papertest.Build(t, hosts, vms, pin("v0", "v2")), nil},
		"a free core needs no swap":  {papertest.Build(t, hosts, vms[:3]), []string{"v0>h1"}},
	} {
		g := New(policy.Options{})
		papertest.Sync(t, g, test.cluster)
		g.Observe(0, 2, 1)
		g.Observe(0, 2, math.MaxInt64)
		decision := g.Decide(0)
		if got := papertest.Moves(test.cluster, decision); !slices.Equal(got, test.want) || (got == nil) != (len(decision.Skipped) == 1) {
			t.Errorf("%s: moves %v, skipped %v", name, got, decision.Skipped)
		}
	}
}

// Three VMs that talk can share the overfull host at no cost, while GREEDY swaps them without end.
func TestNoGuaranteeHoldsOnAnOverfullHost(t *testing.T) {
	hosts, vms := papertest.Model{Hosts: 2, K: 2, Alpha: 10}.Parts()
	vms[2].StartsOn = "h0"
	g := New(policy.Options{})
	papertest.Sync(t, g, papertest.Build(t, hosts, vms))
	if note := g.Describe().Note; !strings.HasSuffix(note, "does not hold: the VMs on h0 take 3 cores, more than its 2") {
		t.Error(note)
	}
}
