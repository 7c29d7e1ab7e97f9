package crep

import (
	"maps"
	"math/bits"
	"slices"

	"huddle/brain/internal/paper"
)

// reference is the first stage of CREP as the paper words it, trying every set of components.
// A component is a bit mask of VMs.
type reference struct {
	k          int
	alpha      bytes
	components []uint
	weights    map[paper.Pair]bytes

	// The quantities of the lemmas. smaller is the least that Σ size(m) can be, in any order of merge actions.
	mergeActions, smaller, splitVMs, largeSets int
}

func newReference(count, k int, alpha bytes) *reference {
	r := &reference{k: k, alpha: alpha, weights: map[paper.Pair]bytes{}}
	for vm := range count {
		r.components = append(r.components, 1<<vm)
	}
	return r
}

func within(pair paper.Pair, vms uint) bool { return vms>>pair[0]&1 == 1 && vms>>pair[1]&1 == 1 }

// largestMergeable gives the set as a bit mask of components, and its VMs, or zeros.
func (r *reference) largestMergeable() (set, vms uint) {
	// Each set's weight is that of the set without its first component, plus the edges of that one.
	between := make([][16]bytes, len(r.components))
	for pair, weight := range r.weights {
		a := slices.IndexFunc(r.components, func(c uint) bool { return c>>pair[0]&1 == 1 })
		b := slices.IndexFunc(r.components, func(c uint) bool { return c>>pair[1]&1 == 1 })
		between[min(a, b)][max(a, b)] += weight
	}
	weight, union := make([]bytes, 1<<len(r.components)), make([]uint, 1<<len(r.components))
	for s := uint(1); s < uint(len(weight)); s++ {
		first, rest := bits.TrailingZeros(s), s&(s-1)
		weight[s], union[s] = weight[rest], union[rest]|r.components[first]
		for others := rest; others != 0; others &= others - 1 {
			weight[s] += between[first][bits.TrailingZeros(others)]
		}
		if size := bits.OnesCount(s); size > max(1, bits.OnesCount(set)) && weight[s] >= bytes(size-1)*r.alpha {
			set = s
		}
	}
	return set, union[set]
}

// pay serves a paid request.
func (r *reference) pay(x, y vmIndex) {
	r.weights[paper.PairOf(x, y)]++
	set, vms := r.largestMergeable()
	if set == 0 {
		return
	}
	r.mergeActions += bits.OnesCount(set) - 1
	if bits.OnesCount(set) > 2 {
		r.largeSets++
	}
	maps.DeleteFunc(r.weights, func(pair paper.Pair, _ bytes) bool { return within(pair, vms) })
	largest := 0
	r.components = slices.DeleteFunc(r.components, func(c uint) bool {
		largest = max(largest, bits.OnesCount(c&vms))
		return c&vms != 0
	})
	if size := bits.OnesCount(vms); size <= r.k {
		r.components, r.smaller = append(r.components, vms), r.smaller+size-largest
		return
	}
	for ; vms != 0; vms &= vms - 1 {
		r.components, r.splitVMs = append(r.components, vms&-vms), r.splitVMs+1
	}
}
