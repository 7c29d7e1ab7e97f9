package det

import (
	"fmt"
	"slices"

	"huddle/brain/internal/paper"
	"huddle/hwmodel"
)

type hostIndex = hwmodel.HostIndex

// item is VMs that must end up on one host.
type item struct {
	vms    []hwmodel.VMIndex
	size   cores
	memory hwmodel.Bytes
	// home is the host that has most of them, or the one that a fixed item cannot leave.
	home  hostIndex
	fixed bool
}

// question asks for a placement that keeps the components whole and joins two of them.
type question struct {
	*det
	cluster *hwmodel.Cluster
	joined  item
	// ends are the hosts of the two components.
	ends []hostIndex
	// others are, by host, the items besides joined. They are worked out when first needed.
	others map[hostIndex][]item
	reason string
	// cutShort says that the last search for a placement reached its limit.
	cutShort bool
}

// collocate drafts swaps that bring the components of x and y together, if any placement does.
func (d *det) collocate(x, y hwmodel.VMIndex) bool {
	cluster := d.draft.Planned
	q := question{det: d, cluster: cluster, ends: []hostIndex{cluster.HostOf(x), cluster.HostOf(y)}, others: map[hostIndex][]item{}}
	unit := func(vm hwmodel.VMIndex) item {
		return q.itemOf(d.components.Unit(cluster, d.components.Members[d.components.Head[vm]]))
	}
	comer, stayer := unit(x), unit(y)
	if comer.fixed || !stayer.fixed && len(comer.vms) > len(stayer.vms) {
		comer, stayer = stayer, comer
	}
	q.joined = item{slices.Concat(stayer.vms, comer.vms), stayer.size + comer.size, stayer.memory.Plus(comer.memory), stayer.home, stayer.fixed}
	if !q.anyHostHolds(q.joined) {
		return false
	}
	q.reason = fmt.Sprintf("traffic between %s and %s has cost as much as a move (%v)", cluster.VMs()[x].Name, cluster.VMs()[y].Name, d.alpha)
	if !comer.fixed && !q.rivalsMeet(comer, stayer) && q.solve() {
		return true
	}
	for _, vm := range comer.vms {
		if refusal := cluster.Check(vm, stayer.home, hwmodel.InTransit); !refusal.OK() {
			d.draft.Skip(hwmodel.Move{VM: vm, To: stayer.home, Reason: q.reason}, refusal)
			break
		}
	}
	return false
}

// solve re-places the VMs of as few hosts as it can.
func (q *question) solve() bool {
	if q.replace(q.ends) {
		return true
	}
	thirds := q.thirdHosts()
	all := slices.Concat(q.ends, thirds)
	switch _, answer := q.pack(all); answer {
	case doesNotFit:
		return false
	case unsettled:
		q.unsettled++
		return false
	}
	// Hosts with items of the same sizes are alike to the packing, and mostly to the gate.
	tried := map[string]bool{}
	for _, third := range thirds {
		if shape := fmt.Sprint(q.problem([]hostIndex{third})); !tried[shape] {
			tried[shape] = true
			if q.replace(append(q.ends[:2:2], third)) {
				return true
			}
		}
	}
	if fewest := q.fewestOf(all); len(fewest) < len(all) && q.replace(fewest) || q.replace(all) {
		return true
	}
	if q.cutShort {
		q.unsettled++
	}
	return false
}

// thirdHosts lists the other hosts that give and take VMs, those with the smallest items first.
func (q *question) thirdHosts() []hostIndex {
	var thirds []hostIndex
	grain := make([]cores, len(q.cluster.Hosts()))
	for h, host := range q.cluster.Hosts() {
		if third := hostIndex(h); !slices.Contains(q.ends, third) && host.Frozen == "" && !host.Draining && !host.Busy {
			thirds = append(thirds, third)
			for _, it := range q.itemsOn(third) {
				grain[h] += it.size * it.size
			}
		}
	}
	slices.SortStableFunc(thirds, func(a, b hostIndex) int { return int(grain[a] - grain[b]) })
	return thirds
}

// fewestOf leaves out hosts, in ever smaller batches, while the items of the rest can be packed.
func (q *question) fewestOf(hosts []hostIndex) []hostIndex {
	for batch := len(hosts) / 2; batch > 0; batch /= 2 {
		for end := len(hosts); end-batch >= len(q.ends); end -= batch {
			fewer := slices.Concat(hosts[:end-batch], hosts[end:])
			if _, answer := q.pack(fewer); answer == fits {
				hosts = fewer
			}
		}
	}
	return hosts
}

func (q *question) pack(hosts []hostIndex) ([][]cores, answer) {
	sizes, rooms := q.problem(hosts)
	if q.joined.fixed {
		rooms[slices.Index(hosts, q.joined.home)] -= q.joined.size
	} else {
		sizes = append(sizes, q.joined.size)
	}
	return pack(sizes, rooms)
}

// problem gives the sizes of the other items that may leave these hosts, and the room there is for them.
func (q *question) problem(hosts []hostIndex) (sizes, rooms []cores) {
	for _, host := range hosts {
		room := q.capacity(host)
		for _, it := range q.itemsOn(host) {
			if it.fixed {
				room -= it.size
			} else {
				sizes = append(sizes, it.size)
			}
		}
		rooms = append(rooms, room)
	}
	slices.Sort(sizes)
	return sizes, rooms
}

// capacity is the cores that the guests of host may take: its k, or what they take now if that is more.
func (q *question) capacity(host hostIndex) cores {
	load := q.cluster.Load(host).Cores
	reserved := load - paper.Size(q.cluster, q.cluster.Guests(host))
	return max(load, min(q.cluster.Hosts()[host].Cores, q.cluster.Ceiling(host).Cores)) - reserved
}

func (q *question) anyHostHolds(it item) bool {
	for host := range hostIndex(len(q.cluster.Hosts())) {
		if q.capacity(host) >= it.size && q.cluster.Ceiling(host).Memory >= it.memory {
			return true
		}
	}
	return false
}

func (q *question) itemsOn(host hostIndex) []item {
	items, known := q.others[host]
	if !known {
		for _, vms := range q.components.Units(q.cluster, host) {
			if !slices.Contains(q.joined.vms, vms[0]) {
				items = append(items, q.itemOf(vms))
			}
		}
		q.others[host] = items
	}
	return items
}

func (q *question) itemOf(vms []hwmodel.VMIndex) item {
	fixed := slices.ContainsFunc(vms, func(vm hwmodel.VMIndex) bool { return !q.cluster.Movable(vm).OK() })
	var memory hwmodel.Bytes
	for _, vm := range vms {
		memory = memory.Plus(q.cluster.VMs()[vm].Memory)
	}
	return item{vms, paper.Size(q.cluster, vms), memory, q.cluster.HostOf(vms[0]), fixed}
}

// rivalsMeet reports whether putting two items on one host would break an apart rule anew.
func (q *question) rivalsMeet(a, b item) bool {
	for _, vm := range a.vms {
		if q.cluster.Ruled(vm) && slices.ContainsFunc(b.vms, func(other hwmodel.VMIndex) bool {
			return q.cluster.Rivals(vm, other) && q.cluster.HostOf(vm) != q.cluster.HostOf(other)
		}) {
			return true
		}
	}
	return false
}
