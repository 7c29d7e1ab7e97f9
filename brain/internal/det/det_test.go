package det

import (
	"maps"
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

// fewestMovers tries every placement that keeps each label's VMs together. It is MaxInt if there is none.
func fewestMovers(cluster *hwmodel.Cluster, labels []int, from int, room []int) int {
	if from == len(labels) {
		return 0
	}
	fewest := math.MaxInt
	for host := range room {
		size, movers := 0, 0
		for vm, label := range labels {
			if label == from {
				if size++; int(cluster.HostOf(hwmodel.VMIndex(vm))) != host {
					movers++
				}
			}
		}
		if room[host] -= size; room[host] >= 0 && (size > 0 || host == 0) {
			if rest := fewestMovers(cluster, labels, from+1, room); rest < math.MaxInt {
				fewest = min(fewest, movers+rest)
			}
		}
		room[host] += size
	}
	return fewest
}

func TestFollowsThePaperWithFewSwaps(t *testing.T) {
	var phases, cycles, moved, leastMoved int
	for seed := range uint64(40) {
		random := rand.New(rand.NewPCG(seed, 1))
		model := []papertest.Model{{Hosts: 3, K: 3}, {Hosts: 3, K: 4}, {Hosts: 4, K: 2}, {Hosts: 2, K: 6}}[seed%4]
		model.Alpha, model.Spare = 1+hwmodel.Bytes(random.IntN(3)), hwmodel.Cores(random.IntN(3))
		d := New(policy.Options{})
		cluster := papertest.Sync(t, d, model.Cluster(t))
		weights, labels := map[paper.Pair]hwmodel.Bytes{}, random.Perm(model.Size())
		for i, request := range model.Requests(random, 150, 2+random.IntN(4), 50) {
			x, y, fewest := request[0], request[1], 0
			if pair := paper.PairOf(x, y); cluster.HostOf(x) != cluster.HostOf(y) {
				if weights[pair]++; weights[pair] == model.Alpha {
					for vm, label := range slices.Clone(labels) {
						if label == labels[y] && vm != int(y) {
							labels[vm] = labels[x]
						}
					}
					labels[y] = labels[x]
					fewest = fewestMovers(cluster, labels, 0, slices.Repeat([]int{int(model.K)}, model.Hosts))
				}
			}
			if fewest == math.MaxInt {
				clear(weights)
				phases, fewest, labels = phases+1, 0, random.Perm(model.Size())
			}

			before := cluster.Clone()
			d.Observe(x, y, 1)
			steps, movers := d.Decide(0).Steps, 0
			for _, step := range steps {
				if len(step) != 2 || step[0].From != step[1].To || step[0].To != step[1].From {
					t.Fatalf("seed %d, request %d: %v is no swap", seed, i, step)
				}
			}
			for vm := range hwmodel.VMIndex(model.Size()) {
				if cluster.HostOf(vm) != before.HostOf(vm) {
					movers++
				}
				if cluster.HostOf(vm) != cluster.HostOf(hwmodel.VMIndex(slices.Index(labels, labels[vm]))) {
					t.Fatalf("seed %d, request %d: a saturated edge is between hosts", seed, i)
				}
			}
			if fewest == 0 && len(steps) > 0 || len(steps) >= max(1, movers) {
				t.Fatalf("seed %d, request %d: %d swaps for %d VMs, where %d had to move", seed, i, len(steps), movers, fewest)
			}
			if 2*len(steps) > movers {
				cycles++
			}
			moved, leastMoved = moved+movers, leastMoved+fewest
		}
	}
	if phases < 100 || cycles == 0 {
		t.Errorf("the inputs show too little: %d phases, %d cycles", phases, cycles)
	}
	if moved > leastMoved*21/20 {
		t.Errorf("%d VMs were re-placed, where %d had to be", moved, leastMoved)
	}
}

func TestOneRowOfManyBytesIsManyRowsOfOne(t *testing.T) {
	for seed := range uint64(30) {
		random := rand.New(rand.NewPCG(seed, 2))
		model := papertest.Model{Hosts: 3, K: 1 + hwmodel.Cores(seed%4), Alpha: 4}
		whole, split := New(policy.Options{}).(*det), New(policy.Options{}).(*det)
		cluster := papertest.Sync(t, whole, model.Cluster(t))
		papertest.Sync(t, split, model.Cluster(t))
		for i, request := range model.Requests(random, 100, model.Size(), 100) {
			bytes := 1 + random.IntN(1+i%14)
			whole.Observe(request[0], request[1], hwmodel.Bytes(bytes))
			for range bytes {
				split.Observe(request[0], request[1], 1)
			}
			sameMoves := slices.Equal(papertest.Moves(cluster, whole.Decide(0)), papertest.Moves(cluster, split.Decide(0)))
			if !sameMoves || !maps.Equal(weightsOf(whole), weightsOf(split)) {
				t.Fatalf("seed %d, row %d of %d bytes differs", seed, i, bytes)
			}
		}
	}
}

func weightsOf(d *det) map[paper.Pair]hwmodel.Bytes {
	weights := map[paper.Pair]hwmodel.Bytes{}
	for _, edge := range d.weights.Edges() {
		weights[edge.Pair] = edge.Weight
	}
	return weights
}

func TestKeepsRulesAndStillJoins(t *testing.T) {
	model := papertest.Model{Hosts: 3, K: 2, Alpha: 5}
	// v0 and v2 can meet only on the third host.
	d := New(policy.Options{})
	cluster := papertest.Sync(t, d, model.Cluster(t,
		hwmodel.Rule{Kind: hwmodel.Pin, VMs: []hwmodel.Pattern{"v1", "v3"}}))
	d.Observe(0, 2, 5)
	if moves := papertest.Moves(cluster, d.Decide(0)); cluster.HostOf(0) != 2 || cluster.HostOf(2) != 2 || len(moves) != 4 {
		t.Errorf("moves %v", moves)
	}
	d.Observe(1, 3, math.MaxInt64)
	if decision := d.Decide(0); len(decision.Steps) > 0 || len(decision.Skipped) != 1 || decision.Skipped[0].Refusal.Cause != hwmodel.Pinned {
		t.Errorf("got %v", decision)
	}
}

func TestNoGuaranteeHoldsWhileVMsTakeSpareCores(t *testing.T) {
	hosts, vms := papertest.Model{Hosts: 2, K: 2, Spare: 1, Alpha: 10}.Parts()
	vms[2].StartsOn = "h0"
	d := New(policy.Options{})
	papertest.Sync(t, d, papertest.Build(t, hosts, vms))
	if note := d.Describe().Note; !strings.HasSuffix(note, "does not hold: the VMs on h0 take 3 cores, more than its 2") {
		t.Error(note)
	}
}
