package adversary

import (
	"fmt"
	"slices"
	"strings"

	"huddle/hwmodel"
	"huddle/internal/input"
)

// The names of the lower bounds.
const (
	Paging   = "paging"
	Ring     = "ring"
	Matching = "matching"
)

// Bounds lists the lower bounds.
func Bounds() []string { return []string{Paging, Ring, Matching} }

// strategy is the construction of one proof. VMs 0 to k−1 start on the first host, and so on.
// Its first request is always between hosts, so no offline cost is zero.
type strategy interface {
	name(vm int) string
	bound() int
	next(cluster *hwmodel.Cluster) Request
	// offline is the cost of the proof's offline strategy on the requests so far.
	offline() hwmodel.Bytes
}

func newStrategy(g Game) (strategy, error) {
	k := int(g.Cores)
	switch g.Bound {
	case Paging:
		if g.Hosts != 2 || g.SpareCores != 0 {
			return nil, input.Errorf("the paging bound needs 2 hosts and no spare cores, not %d hosts and %d spare", g.Hosts, g.SpareCores)
		}
		return newPaging(k, g.MoveCost), nil
	case Ring:
		if room := k + int(g.SpareCores); room >= g.size() {
			return nil, input.Errorf("the ring bound needs more hosts than the augmentation, but one host of %d cores holds all %d VMs; use at least %d hosts",
				room, g.size(), room/k+1)
		}
		return &ring{Game: g, requested: make([]hwmodel.Bytes, k)}, nil
	case Matching:
		if k != 2 || g.SpareCores != 0 {
			return nil, input.Errorf("the matching bound needs 2 cores and no spare cores, not %d and %d spare", k, g.SpareCores)
		}
		return &matching{swap: 2 * g.MoveCost}, nil
	}
	return nil, input.Errorf("unknown bound %q; use one of %s", g.Bound, strings.Join(Bounds(), ", "))
}

// ring asks for an edge of a ring over all VMs that the policy has cut. Of the k ways to cut the ring
// into hosts, one pays for at most a kth of that.
type ring struct {
	Game
	requested []hwmodel.Bytes // by the number of the edge, modulo k
}

func (*ring) name(vm int) string { return fmt.Sprint("v", vm) }
func (r *ring) bound() int       { return int(r.Cores) }

func (r *ring) next(cluster *hwmodel.Cluster) Request {
	// The ring does not fit on a host, so it is cut twice, and once before it closes.
	edge := Request{0, 1}
	for !apart(cluster, edge) {
		edge = Request{edge[1], edge[1] + 1}
	}
	r.requested[int(edge[0])%int(r.Cores)]++
	return edge
}

func (r *ring) offline() hwmodel.Bytes {
	k := int(r.Cores)
	costs := slices.Clone(r.requested)
	for j := range costs {
		// The VMs start cut at k−1. To turn the cuts by one, a VM of each host goes to the next host.
		swaps := min(j+1, k-1-j) * (r.Hosts - 1)
		costs[j] += 2 * r.MoveCost * hwmodel.Bytes(swaps)
	}
	return slices.Min(costs)
}

// matching asks for (v1, v2) while the policy has v0 with v1, and else for (v0, v1).
// Three offline strategies share the policy's cost: one stays so, one pairs them the other way,
// and one swaps whenever the request changes.
type matching struct {
	swap      hwmodel.Bytes
	requested [2]hwmodel.Bytes // by the request's first VM
	last      hwmodel.VMIndex
	changes   hwmodel.Bytes
}

func (*matching) name(vm int) string { return fmt.Sprint("v", vm) }
func (*matching) bound() int         { return 3 }

func (m *matching) next(cluster *hwmodel.Cluster) Request {
	request := Request{0, 1}
	// With more than two hosts, v0 can be with v1 while v2 is not with v3. The proof then asks for
	// (v0, v1), which would be free for ever; (v1, v2) keeps to its premise that every request is paid.
	if !apart(cluster, request) {
		request = Request{1, 2}
	}
	if request[0] != m.last {
		m.last, m.changes = request[0], m.changes+1
	}
	m.requested[request[0]]++
	return request
}

func (m *matching) offline() hwmodel.Bytes {
	return min(m.requested[1], m.swap+m.requested[0], m.swap*m.changes)
}
