package crep

import (
	"maps"
	"math"
	"math/bits"
	"math/rand/v2"
	"reflect"
	"slices"
	"testing"

	"huddle/brain/internal/paper"
	"huddle/brain/internal/paper/papertest"
	"huddle/hwmodel"
	"huddle/internal/opt"
	"huddle/internal/policy"
)

func start(t testing.TB, cluster *hwmodel.Cluster, options policy.Options) *crep {
	c := New(options).(*crep)
	papertest.Sync(t, c, cluster)
	return c
}

// state is each VM's lowest fellow in its component, and the weights.
type state struct {
	lowest  []vmIndex
	weights map[paper.Pair]bytes
}

func (c *crep) state() state {
	c.catchUp()
	s := state{weights: map[paper.Pair]bytes{}}
	for _, head := range c.Head {
		s.lowest = append(s.lowest, slices.Min(c.Members[head]))
	}
	for _, edge := range c.edges() {
		s.weights[edge.Pair] = edge.Weight
	}
	return s
}

// asReference lets brute force look at the policy's own components and weights.
func (c *crep) asReference() *reference {
	r := &reference{alpha: c.alpha, weights: c.state().weights}
	for _, members := range c.Members {
		var mask uint
		for _, vm := range members {
			mask |= 1 << vm
		}
		if mask != 0 {
			r.components = append(r.components, mask)
		}
	}
	slices.Sort(r.components)
	return r
}

// run is CREP and the reference after the same requests, in the paper's model.
type run struct {
	papertest.Model
	*reference
	requests    [][2]vmIndex
	paid, moves int
	bothMoved   int
}

// play checks after every request that CREP has done what brute force does, and that its invariants hold.
func play(t *testing.T, seed uint64) run {
	random := rand.New(rand.NewPCG(seed, 2))
	shapes := []papertest.Model{{Hosts: 4, K: 2}, {Hosts: 3, K: 3}, {Hosts: 2, K: 4}, {Hosts: 5, K: 2}, {Hosts: 2, K: 5}}
	r := run{Model: shapes[seed%uint64(len(shapes))]}
	r.Spare, r.Alpha = r.K+1+hwmodel.Cores(random.IntN(3)/2*random.IntN(3*int(r.K))), 1+bytes(random.IntN(7))
	cluster := r.Cluster(t)
	c := start(t, cluster, policy.Options{})
	r.reference = newReference(r.Size(), int(r.K), r.Alpha)
	r.requests = r.Requests(random, 500, 2+random.IntN(r.Size()), 20+random.IntN(100))
	for i, request := range r.requests {
		x, y := request[0], request[1]
		from, to := cluster.HostOf(x), cluster.HostOf(y)
		if from != to {
			r.paid++
			r.pay(x, y)
		}
		c.Observe(x, y, 1)
		r.moves += len(papertest.Moves(cluster, c.Decide(0)))
		if cluster.HostOf(x) != from && cluster.HostOf(y) != to {
			r.bothMoved++
		}

		got := c.asReference()
		if slices.Sort(r.components); !slices.Equal(got.components, r.components) || !maps.Equal(got.weights, r.weights) {
			t.Fatalf("seed %d, request %d: CREP has %b %v, brute force %b %v", seed, i, got.components, got.weights, r.components, r.weights)
		}
		if set, vms := got.largestMergeable(); set != 0 {
			t.Fatalf("seed %d, request %d: the VMs %b are left mergeable", seed, i, vms)
		}
		if slices.ContainsFunc(c.Groups(), func(vms []vmIndex) bool { return paper.Scattered(cluster, vms) }) {
			t.Fatalf("seed %d, request %d: a component is on two hosts", seed, i)
		}
		for host := range hwmodel.HostIndex(r.Hosts) {
			if guests := len(cluster.Guests(host)); guests > int(min(r.K+r.Spare, 4*r.K)) {
				t.Fatalf("seed %d, request %d: a host has %d VMs", seed, i, guests)
			}
		}
	}
	return r
}

func TestFollowsThePaperAndItsLemmas(t *testing.T) {
	var largeSets, bothMoved, splitVMs int
	var closestToOpt float64
	for seed := range uint64(60) {
		r := play(t, seed)
		largeSets, bothMoved, splitVMs = largeSets+r.largeSets, bothMoved+r.bothMoved, splitVMs+r.splitVMs

		var finalWeight bytes
		for _, weight := range r.weights {
			finalWeight += weight
		}
		if want := bytes(r.mergeActions)*r.Alpha + finalWeight; bytes(r.paid) != want {
			t.Errorf("seed %d: communication cost %d, want |M|·α + w(final) = %d", seed, r.paid, want)
		}

		k := float64(r.K)
		epsilon := min(2, float64(r.K+r.Spare)/k-2)
		if bound := (1 + 4/epsilon) * float64(r.smaller); float64(r.moves) > bound {
			t.Errorf("seed %d: %d moves, over (1+4/ε)·Σ size(m) = %g", seed, r.moves, bound)
		}

		bound := float64(r.splitVMs) * math.Log2(k)
		for _, component := range r.components {
			size := float64(bits.OnesCount(component))
			bound += size * math.Log2(size)
		}
		if float64(r.smaller) > bound+1e-9 {
			t.Errorf("seed %d: Σ size(m) = %d, over %g", seed, r.smaller, bound)
		}

		solver, err := opt.New(r.Cluster(t))
		for i := 0; err == nil && i < len(r.requests); i++ {
			err = solver.Add(r.requests[i][0], r.requests[i][1], 1)
		}
		if err != nil {
			t.Fatal(err)
		}
		optimum, floor := float64(solver.Solve().Cost), float64(r.splitVMs)*float64(r.Alpha)/(2*k)
		if optimum < floor {
			t.Errorf("seed %d: OPT costs %g, under Σ|C|·α/2k = %g", seed, optimum, floor)
		}
		closestToOpt = max(closestToOpt, floor/optimum)
	}
	if largeSets < 300 || bothMoved < 10 || splitVMs < 1000 || closestToOpt < 0.25 {
		t.Errorf("the inputs show too little: %d sets of three or more, %d merges on a third host, %d VMs split, a floor of at most %.2f of OPT",
			largeSets, bothMoved, splitVMs, closestToOpt)
	}
}

func TestOneRowOfManyBytesIsManyRowsOfOne(t *testing.T) {
	for seed := range uint64(100) {
		random := rand.New(rand.NewPCG(seed, 3))
		model := papertest.Model{Hosts: 2 + random.IntN(4), K: 1 + hwmodel.Cores(random.IntN(5)), Alpha: 1 + bytes(random.IntN(12))}
		model.Spare = hwmodel.Cores(random.IntN(2)) * (model.K + 1)
		wholeCluster, splitCluster := model.Cluster(t), model.Cluster(t)
		whole, split := start(t, wholeCluster, policy.Options{}), start(t, splitCluster, policy.Options{})
		for i, request := range model.Requests(random, 150, 2+random.IntN(model.Size()), 40) {
			weight := 1 + random.Int64N(int64(model.Alpha)*int64(1+i%4*i%5))
			whole.Observe(request[0], request[1], bytes(weight))
			whole.Decide(0)
			for range weight {
				split.Observe(request[0], request[1], 1)
				split.Decide(0)
			}
			if got, want := whole.state(), split.state(); !reflect.DeepEqual(got, want) {
				t.Fatalf("seed %d, row %d of %d bytes: got %v, want %v", seed, i, weight, got, want)
			}
		}
	}
}

func TestBatchesDoWhatSingleRequestsDo(t *testing.T) {
	for seed := range uint64(60) {
		random := rand.New(rand.NewPCG(seed, 4))
		model := papertest.Model{Hosts: 3 + random.IntN(12), K: 2 + hwmodel.Cores(random.IntN(6)), Alpha: 4 + bytes(random.IntN(60))}
		// With a huge α, sums of weights pass what an integer holds.
		scale := bytes(1) << (seed % 5 / 4 * 54)
		model.Spare, model.Alpha = model.K+1, model.Alpha*scale
		options := policy.Options{MaxPairs: int(seed % 7 / 6 * 100)}
		batched, single := start(t, model.Cluster(t), options), start(t, model.Cluster(t), options)
		grouped, noise := model.Requests(random, 4000, 2+random.IntN(10), 1000), model.Requests(random, 4000, model.Size(), 4000)
		for i, request := range grouped {
			if random.IntN(4) < int(seed%4)+1 {
				request = noise[i]
			}
			weight := scale * bytes(1+random.IntN(3))
			batched.Observe(request[0], request[1], weight)
			single.serve(request[0], request[1], weight)
			if random.IntN(200) == 0 && !reflect.DeepEqual(batched.state(), single.state()) {
				t.Fatalf("seed %d, row %d: got %v, want %v", seed, i, batched.state(), single.state())
			}
		}
	}
}
