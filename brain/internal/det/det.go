// Package det is the paper's DET. Within a phase it keeps every pair whose paid traffic has reached α
// on one host, and it starts a new phase when no placement can do that. It uses no spare cores.
package det

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"huddle/brain/internal/paper"
	"huddle/hwmodel"
	"huddle/internal/policy"
)

const name = "det"

type det struct {
	options policy.Options
	draft   paper.Draft
	alpha   hwmodel.Bytes
	// weights are of the edges that are not saturated. Those that are have joined components.
	weights    *paper.Weights
	components paper.Components
	// unsettled counts the phases that ended because a search ran out of steps, not of placements.
	unsettled int
}

// New makes the policy.
func New(options policy.Options) policy.Policy {
	return &det{options: options, weights: paper.NewWeights(options)}
}

func (d *det) Sync(cluster *hwmodel.Cluster) error {
	if numbers := d.draft.Sync(cluster); numbers != nil {
		d.weights.Renumber(numbers)
		d.components = d.components.Renumbered(numbers, len(cluster.VMs()))
	}
	d.alpha = paper.Alpha(cluster, d.options.Alpha, d.alpha)
	d.dissolveScattered()
	return nil
}

func (d *det) dissolveScattered() {
	for _, members := range d.components.Groups() {
		if paper.Scattered(d.draft.Planned, members) {
			d.components.Split(d.components.Head[members[0]])
		}
	}
}

// Observe does what so many requests of one byte would.
func (d *det) Observe(x, y hwmodel.VMIndex, bytes hwmodel.Bytes) {
	pair := paper.PairOf(x, y)
	for freshPhase := false; bytes > 0 && d.draft.Planned.HostOf(x) != d.draft.Planned.HostOf(y); freshPhase = true {
		weight := d.weights.Of(pair)
		lacking := max(1, d.alpha-weight)
		if bytes < lacking {
			d.weights.Set(pair, weight+bytes)
			return
		}
		bytes -= lacking
		if d.collocate(x, y) {
			d.weights.Set(pair, 0)
			d.components.Merge(x, y)
			return
		}
		d.endPhase()
		if freshPhase {
			// These two alone cannot be joined, and each further α would only show that again.
			bytes %= d.alpha
		}
	}
}

func (d *det) endPhase() {
	d.weights.Reset()
	for _, members := range d.components.Groups() {
		d.components.Split(d.components.Head[members[0]])
	}
}

func (d *det) Decide(time.Duration) policy.Decision {
	if d.draft.Idle() {
		return policy.Decision{}
	}
	decision, followed := d.draft.Commit()
	if !followed {
		d.dissolveScattered()
	}
	return decision
}

func (d *det) Describe() policy.Description {
	description := policy.Description{PairsDropped: d.weights.Dropped}
	cluster := d.draft.Planned
	if cluster == nil || len(cluster.Hosts()) == 0 {
		return description
	}
	hosts := cluster.Hosts()
	midSwap := hosts[0].Cores + 1
	gap := cmp.Or(paper.OutsideModel(cluster, midSwap), paper.Overfull(cluster))
	if slices.ContainsFunc(hosts, func(host hwmodel.Host) bool { return host.Cores != hosts[0].Cores }) {
		gap = "the hosts differ in cores"
	}
	if d.unsettled > 0 {
		gap = fmt.Sprintf("%d phases ended because the search for a placement reached its limit", d.unsettled)
	}
	description.Note = paper.Guarantee("DET", "its cost is within a factor of the optimum that grows with the square of the number of VMs", gap)
	return description
}

func (d *det) Snapshot() ([]byte, error) {
	learned := paper.Learned{Alpha: d.alpha, Components: d.components.Groups(), Edges: d.weights.Edges()}
	return learned.Encode(name, d.draft.Planned), nil
}

func (d *det) Restore(snapshot []byte) error {
	learned, err := paper.Decode(name, d.draft.Planned, snapshot)
	if err != nil {
		return err
	}
	d.alpha = paper.Alpha(d.draft.Planned, d.options.Alpha, learned.Alpha)
	for _, members := range learned.Components {
		d.components.Merge(members...)
	}
	d.dissolveScattered()
	for _, edge := range learned.Edges {
		d.weights.Set(edge.Pair, edge.Weight)
	}
	return nil
}
