package policies_test

import (
	"math"
	"math/rand/v2"
	"testing"

	"huddle/brain/internal/paper/papertest"
	"huddle/hwmodel"
	"huddle/internal/adversary"
	"huddle/internal/opt"
	"huddle/internal/policy"
)

// bound is a guarantee: the policy costs at most ratio·OPT + extra.
type bound struct{ ratio, extra float64 }

// crepBound follows the proof of CREP's theorem. With Σ|C| over the split components at most 2k·OPT/α,
// the final components at most k in size, and w(final) < n·α:
//
//	CREP ≤ (3+4/ε)·log k·2k·OPT + (2+4/ε)·α·n·log k + n·α
func crepBound(m papertest.Model) bound {
	k, n := float64(m.K), float64(m.Size())
	epsilon := min(2, float64(m.K+m.Spare)/k-2)
	return bound{(3 + 4/epsilon) * math.Log2(k) * 2 * k, ((2+4/epsilon)*math.Log2(k) + 1) * n * float64(m.Alpha)}
}

// detBound counts one phase, in which OPT pays at least α unless it is the last. Each pair pays at most α.
// The saturated edges are a forest with a tree or more on each host, and each costs at most n−1 swaps.
func detBound(m papertest.Model) bound {
	n := float64(m.Size())
	phase := n*(n-1)/2 + (n-float64(m.Hosts))*(n-1)*2
	return bound{phase, phase * float64(m.Alpha)}
}

// greedyBound sums the proof's inequality. Both matchings start the same, so the cycle potential starts
// at its least, and only OPT's ℓ edges can end with a negative potential, of at most λ·α each.
func greedyBound(m papertest.Model) bound {
	return bound{7, float64(m.Hosts) * 0.8 * float64(m.Alpha)}
}

func costOf(t *testing.T, name string, m papertest.Model, requests [][2]hwmodel.VMIndex) (cost float64) {
	cluster := m.Cluster(t)
	p := synced(t, name, policy.Options{}, cluster)
	movesFirst := p.Describe().MovesFirst
	for _, r := range requests {
		paid := cluster.HostOf(r[0]) != cluster.HostOf(r[1])
		p.Observe(r[0], r[1], 1)
		cost += float64(m.Alpha) * float64(len(papertest.Moves(cluster, p.Decide(0))))
		if paid && (!movesFirst || cluster.HostOf(r[0]) != cluster.HostOf(r[1])) {
			cost++
		}
	}
	return cost
}

func optimumOf(t *testing.T, m papertest.Model, requests [][2]hwmodel.VMIndex) float64 {
	solver, err := opt.New(m.Cluster(t))
	must(t, err)
	for _, r := range requests {
		must(t, solver.Add(r[0], r[1], 1))
	}
	return float64(solver.Solve().Cost)
}

func TestCostsAreWithinTheProvedBounds(t *testing.T) {
	for name, test := range map[string]struct {
		bound  func(papertest.Model) bound
		models []papertest.Model
	}{
		"crep":   {crepBound, []papertest.Model{{Hosts: 3, K: 2, Spare: 3}, {Hosts: 3, K: 3, Spare: 4}, {Hosts: 4, K: 2, Spare: 5}}},
		"det":    {detBound, []papertest.Model{{Hosts: 2, K: 2}, {Hosts: 3, K: 2}, {Hosts: 2, K: 3}}},
		"greedy": {greedyBound, []papertest.Model{{Hosts: 2, K: 2}, {Hosts: 3, K: 2}, {Hosts: 4, K: 2}}},
	} {
		staticFails, worst := 0, 0.0
		for seed := range uint64(18) {
			random := rand.New(rand.NewPCG(seed, 2))
			m := test.models[seed%3]
			m.Alpha = 1 + hwmodel.Bytes(random.IntN(10))
			bound := test.bound(m)
			check := func(kind string, cost, optimum float64) {
				if worst = max(worst, (cost-bound.extra)/optimum); cost > bound.ratio*optimum+bound.extra {
					t.Errorf("%s, seed %d, %s traffic: cost %g, over %g·%g + %g", name, seed, kind, cost, bound.ratio, optimum, bound.extra)
				}
			}

			noise := m.Requests(random, 1000, 2+random.IntN(m.Size()), 10+random.IntN(100))
			check("noisy", costOf(t, name, m, noise), optimumOf(t, m, noise))

			// Long phases leave OPT so little to pay that a policy which missed them would break the bound.
			steady := m.Requests(random, 6000, int(m.K), 3000)
			optimum := optimumOf(t, m, steady)
			check("steady", costOf(t, name, m, steady), optimum)
			if costOf(t, "static", m, steady) > bound.ratio*optimum+bound.extra {
				staticFails++
			}

			game := adversary.Game{Bound: adversary.Ring, Policy: name, Hosts: m.Hosts, Cores: m.K, SpareCores: m.Spare, MoveCost: m.Alpha, Requests: 2000}
			result, err := game.Play(t.Context())
			must(t, err)
			check("hostile", float64(result.CostBytes), float64(*result.OptBytes))
		}
		if staticFails < 5 || worst < 4 {
			t.Errorf("%s: the inputs show too little: static broke the bound %d times, and the worst ratio is %.2f", name, staticFails, worst)
		}
	}
}
