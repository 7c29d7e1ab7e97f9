// Package greedy is the paper's GREEDY, for hosts of two cores. It swaps two VMs once the paid
// traffic of the two pairs that the swap would join reaches four fifths of a move.
package greedy

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"huddle/brain/internal/paper"
	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/policy"
)

const name = "greedy"

type greedy struct {
	options policy.Options
	draft   paper.Draft
	weights *paper.Weights
	alpha   hwmodel.Bytes
}

// New makes the policy.
func New(options policy.Options) policy.Policy {
	return &greedy{options: options, weights: paper.NewWeights(options)}
}

func (g *greedy) Sync(cluster *hwmodel.Cluster) error {
	for _, host := range cluster.Hosts() {
		if host.Cores != 2 || host.SpareCores != 0 {
			return input.Errorf("greedy needs hosts of 2 cores and no spare cores, but %s has %d and %d spare; use adaptive or crep, which fit any cluster",
				host.Name, host.Cores, host.SpareCores)
		}
	}
	g.weights.Renumber(g.draft.Sync(cluster))
	g.alpha = paper.Alpha(cluster, g.options.Alpha, g.alpha)
	// A pair that was joined by hand has no weight either.
	for vm := range hwmodel.VMIndex(len(cluster.VMs())) {
		g.weights.Set(paper.PairOf(vm, g.mate(vm)), 0)
	}
	return nil
}

func (g *greedy) Observe(x, y hwmodel.VMIndex, bytes hwmodel.Bytes) {
	if g.draft.Planned.HostOf(x) == g.draft.Planned.HostOf(y) {
		return
	}
	xMate, yMate := g.mate(x), g.mate(y)
	talkers, mates := paper.PairOf(x, y), paper.PairOf(xMate, yMate)
	weight := g.weights.Of(talkers).Plus(bytes)
	// This is λ·α for λ = 4/5, rounded up, since weights are whole numbers.
	threshold := g.alpha - g.alpha/5
	if weight.Plus(g.weights.Of(mates)) < threshold {
		g.weights.Set(talkers, weight)
		return
	}
	// If the swap is refused, the pair pays afresh before it is tried again.
	g.weights.Set(talkers, 0)
	if g.swap(x, y, xMate, yMate) {
		g.weights.Set(mates, 0)
	}
}

// mate is the VM that shares a host with vm, or Gone.
func (g *greedy) mate(vm hwmodel.VMIndex) hwmodel.VMIndex {
	mate := paper.Gone
	for _, guest := range g.draft.Planned.Guests(g.draft.Planned.HostOf(vm)) {
		if guest != vm {
			mate = max(mate, guest)
		}
	}
	return mate
}

// swap joins x and y on the host of either, by the first way that the gate allows.
func (g *greedy) swap(x, y, xMate, yMate hwmodel.VMIndex) bool {
	cluster := g.draft.Planned
	vms := cluster.VMs()
	reason := fmt.Sprintf("traffic between %s and %s has cost 4/5 of a move (%v)", vms[x].Name, vms[y].Name, g.alpha)
	if g.weights.Of(paper.PairOf(xMate, yMate)) > 0 {
		reason = fmt.Sprintf("traffic between %s and %s, and between %s and %s, has cost 4/5 of a move (%v)",
			vms[x].Name, vms[y].Name, vms[xMate].Name, vms[yMate].Name, g.alpha)
	}
	way := func(comer, stayer, leaver hwmodel.VMIndex) hwmodel.Step {
		step := hwmodel.Step{{VM: comer, To: cluster.HostOf(stayer), Reason: reason}}
		if leaver != paper.Gone {
			step = append(step, hwmodel.Move{VM: leaver, To: cluster.HostOf(comer), Reason: "swaps with " + vms[comer].Name + ": " + reason})
		}
		return step
	}
	ways := []hwmodel.Step{way(x, y, yMate), way(y, x, xMate)}
	if len(ways[1]) < len(ways[0]) {
		slices.Reverse(ways)
	}
	for _, step := range ways {
		if g.draft.Swap(step) {
			return true
		}
	}
	g.draft.Skip(ways[0][0], cluster.CheckStep(ways[0], hwmodel.Strict))
	return false
}

func (g *greedy) Decide(time.Duration) policy.Decision {
	if g.draft.Idle() {
		return policy.Decision{}
	}
	decision, _ := g.draft.Commit()
	return decision
}

func (g *greedy) Describe() policy.Description {
	description := policy.Description{MovesFirst: true, PairsDropped: g.weights.Dropped}
	if g.draft.Planned != nil {
		const midSwap = 3
		gap := cmp.Or(paper.OutsideModel(g.draft.Planned, midSwap), paper.Overfull(g.draft.Planned))
		description.Note = paper.Guarantee("GREEDY", "it costs at most 7 times the optimum", gap)
	}
	return description
}

func (g *greedy) Snapshot() ([]byte, error) {
	return paper.Learned{Alpha: g.alpha, Edges: g.weights.Edges()}.Encode(name, g.draft.Planned), nil
}

func (g *greedy) Restore(snapshot []byte) error {
	learned, err := paper.Decode(name, g.draft.Planned, snapshot)
	if err != nil {
		return err
	}
	g.alpha = paper.Alpha(g.draft.Planned, g.options.Alpha, learned.Alpha)
	for _, edge := range learned.Edges {
		g.weights.Set(edge.Pair, edge.Weight)
	}
	return nil
}
