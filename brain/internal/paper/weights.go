package paper

import (
	"cmp"
	"slices"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

// Pair is two VMs, the lower index first.
type Pair [2]hwmodel.VMIndex

// PairOf orders two VMs.
func PairOf(a, b hwmodel.VMIndex) Pair { return Pair{min(a, b), max(a, b)} }

// Edge is a pair with the paid traffic that is remembered of it.
type Edge struct {
	Pair   Pair
	Weight hwmodel.Bytes
}

// MaxPairs is the bound on remembered pairs that options set.
func MaxPairs(options policy.Options) int { return cmp.Or(options.MaxPairs, policy.DefaultMaxPairs) }

// Lightest picks the edges to forget so that clearly fewer than limit remain. Forgetting an eighth
// at once spreads the cost of choosing. It reorders edges.
func Lightest(edges []Edge, limit int) []Edge {
	slices.SortFunc(edges, func(a, b Edge) int {
		if a.Weight != b.Weight {
			return cmp.Compare(a.Weight, b.Weight)
		}
		return byPair(a, b)
	})
	return edges[:max(0, len(edges)-(limit-limit/8))]
}

func byPair(a, b Edge) int { return slices.Compare(a.Pair[:], b.Pair[:]) }

// Weights is a bounded table of edges.
type Weights struct {
	// Dropped counts the pairs forgotten to stay within the bound.
	Dropped int64

	limit  int
	weight map[Pair]hwmodel.Bytes
}

// NewWeights makes an empty table.
func NewWeights(options policy.Options) *Weights {
	return &Weights{limit: MaxPairs(options), weight: map[Pair]hwmodel.Bytes{}}
}

// Of is the weight of pair.
func (w *Weights) Of(pair Pair) hwmodel.Bytes { return w.weight[pair] }

// Set changes the weight of pair.
func (w *Weights) Set(pair Pair, weight hwmodel.Bytes) {
	if weight == 0 {
		delete(w.weight, pair)
		return
	}
	w.weight[pair] = weight
	if len(w.weight) > w.limit {
		for _, edge := range Lightest(w.Edges(), w.limit) {
			delete(w.weight, edge.Pair)
			w.Dropped++
		}
	}
}

// Reset makes every weight zero.
func (w *Weights) Reset() { w.weight = map[Pair]hwmodel.Bytes{} }

// Edges lists the pairs that have weight, in no order.
func (w *Weights) Edges() []Edge {
	edges := make([]Edge, 0, len(w.weight))
	for pair, weight := range w.weight {
		edges = append(edges, Edge{pair, weight})
	}
	return edges
}

// Renumber carries the weights over to a new cluster.
func (w *Weights) Renumber(numbers Renumbering) {
	if numbers == nil {
		return
	}
	old := w.weight
	w.weight = make(map[Pair]hwmodel.Bytes, len(old))
	for pair, weight := range old {
		if pair = PairOf(numbers[pair[0]], numbers[pair[1]]); pair[0] != Gone {
			w.weight[pair] = weight
		}
	}
}
