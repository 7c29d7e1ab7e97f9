package opt

import (
	"cmp"
	"fmt"
	"slices"

	"huddle/hwmodel"
	"huddle/internal/input"
)

// shape is a placement up to the exchange of hosts that are alike: for each VM, its host's kind
// and the first VM on that host.
type shape [MaxVMs]struct{ kind, first uint8 }

// space is the graph of the placements that swaps can reach. The starting placement is number 0.
type space struct {
	start  *hwmodel.Cluster
	kinds  []int // by host
	shapes []shape
	number map[shape]int32
	// The ways out of placement p are ways[firstWay[p]:firstWay[p+1]].
	ways     []way
	firstWay []int32
}

// way is one step from a placement to another.
type way struct {
	to     int32
	movers vmSet
}

// vmSet has a bit for each VM.
type vmSet uint16

func explore(cluster *hwmodel.Cluster) (*space, error) {
	s := &space{start: cluster, number: map[shape]int32{}, firstWay: []int32{0}}
	if err := s.sortHosts(); err != nil {
		return nil, err
	}
	walker := cluster.Clone()
	var placements [][MaxVMs]hwmodel.HostIndex
	visit := func() int32 {
		shape := s.shapeOf(walker)
		number, known := s.number[shape]
		if !known {
			number = int32(len(s.shapes))
			s.number[shape], s.shapes = number, append(s.shapes, shape)
			placements = append(placements, [MaxVMs]hwmodel.HostIndex{})
			for vm := range hwmodel.VMIndex(len(walker.VMs())) {
				placements[number][vm] = walker.HostOf(vm)
			}
		}
		return number
	}
	visit()
	for p := 0; p < len(placements); p++ {
		if len(placements) > MaxPlacements {
			return nil, input.Errorf("opt handles at most %d different placements, and these %d VMs on %d hosts have more; use fewer VMs, or hosts that are alike",
				MaxPlacements, len(cluster.VMs()), len(cluster.Hosts()))
		}
		for vm := range hwmodel.VMIndex(len(walker.VMs())) {
			from := walker.HostOf(vm)
			walker.Place(vm, placements[p][vm])
			walker.Settle(from)
			walker.Settle(placements[p][vm])
		}
		s.eachStep(walker, func(step hwmodel.Step) {
			if to := visit(); int(to) != p {
				s.ways = append(s.ways, way{to, moversOf(step)})
			}
		})
		s.firstWay = append(s.firstWay, int32(len(s.ways)))
	}
	return s, nil
}

func moversOf(step hwmodel.Step) (movers vmSet) {
	for _, move := range step {
		movers |= 1 << move.VM
	}
	return movers
}

// sortHosts gives one kind to hosts that differ in nothing that could matter to these VMs.
func (s *space) sortHosts() error {
	var all hwmodel.Load
	vms := s.start.VMs()
	for v := range vms {
		all = hwmodel.Load{Cores: all.Cores + vms[v].VCPUs, Memory: all.Memory.Plus(vms[v].Memory)}
	}
	known := map[string]int{}
	for h, host := range s.start.Hosts() {
		limit := host.Limit()
		if limit.Cores = min(limit.Cores, all.Cores); limit.Memory >= s.mostMemory(limit.Cores) {
			limit.Memory = all.Memory
		}
		kind := fmt.Sprint(limit, s.welcome(hwmodel.HostIndex(h)))
		if _, found := known[kind]; !found {
			known[kind] = len(known)
		}
		s.kinds = append(s.kinds, known[kind])
	}
	if len(known) > maxKinds {
		return input.Errorf("opt handles at most %d kinds of host, and this cluster has %d", maxKinds, len(known))
	}
	return nil
}

// mostMemory bounds what the guests of a host of so many cores take, also in mid-swap.
func (s *space) mostMemory(cores hwmodel.Cores) hwmodel.Bytes {
	for host := range hwmodel.HostIndex(len(s.start.Hosts())) {
		cores = max(cores, s.start.Load(host).Cores)
	}
	vms := slices.Clone(s.start.VMs())
	slices.SortFunc(vms, func(a, b hwmodel.VM) int { return cmp.Compare(b.Memory, a.Memory) })
	var memory hwmodel.Bytes
	for _, vm := range vms[:min(len(vms), int(cores)+1)] {
		memory = memory.Plus(vm.Memory)
	}
	return memory
}

// welcome says which VMs the gate would let come to host, if it had room and no rivals.
func (s *space) welcome(host hwmodel.HostIndex) (welcome [MaxVMs]bool) {
	for vm := range hwmodel.VMIndex(len(s.start.VMs())) {
		at := s.start.HostOf(vm)
		if at == host {
			s.start.Place(vm, (host+1)%hwmodel.HostIndex(len(s.start.Hosts())))
		}
		welcome[vm] = s.start.Check(vm, host, hwmodel.AnyRoom|hwmodel.AnyCompany).OK()
		s.start.Place(vm, at)
	}
	return welcome
}

func (s *space) shapeOf(cluster *hwmodel.Cluster) (shape shape) {
	for vm := range hwmodel.VMIndex(len(cluster.VMs())) {
		host := cluster.HostOf(vm)
		shape[vm].kind, shape[vm].first = uint8(s.kinds[host]), uint8(slices.Min(cluster.Guests(host)))
	}
	return shape
}

// eachStep makes each move and swap that the gate allows, calls visit, and takes it back.
func (s *space) eachStep(cluster *hwmodel.Cluster, visit func(hwmodel.Step)) {
	var buffer [MaxVMs]hwmodel.Move
	try := func(moves ...hwmodel.Move) bool {
		step := hwmodel.Step(buffer[:copy(buffer[:], moves)])
		if !cluster.Take(step, hwmodel.Strict).OK() {
			return false
		}
		visit(step)
		for _, move := range step {
			cluster.Place(move.VM, move.From)
		}
		cluster.Settle(step[0].From)
		cluster.Settle(step[0].To)
		return true
	}
	// Of the empty hosts of a kind, one stands for all.
	var targets []hwmodel.HostIndex
	var hasEmpty [maxKinds]bool
	for h, kind := range s.kinds {
		if empty := len(cluster.Guests(hwmodel.HostIndex(h))) == 0; !empty || !hasEmpty[kind] {
			targets, hasEmpty[kind] = append(targets, hwmodel.HostIndex(h)), hasEmpty[kind] || empty
		}
	}
	for a := range hwmodel.VMIndex(len(cluster.VMs())) {
		for _, host := range targets {
			move := hwmodel.Move{VM: a, To: host}
			switch {
			case host == cluster.HostOf(a):
			case cluster.Check(a, host, hwmodel.Strict).OK():
				try(move)
			case cluster.VMs()[a].VCPUs > 1:
				swapForSeveral(cluster, move, try)
			}
		}
		for b := range a {
			there, back := hwmodel.Move{VM: a, To: cluster.HostOf(b)}, hwmodel.Move{VM: b, To: cluster.HostOf(a)}
			if there.To != back.To && !inTwoMoves(cluster, there, back) && !try(there, back) {
				try(back, there)
			}
		}
	}
}

// swapForSeveral tries a move in exchange for each set of two or more of its target's guests.
func swapForSeveral(cluster *hwmodel.Cluster, there hwmodel.Move, try func(...hwmodel.Move) bool) {
	guests, home := slices.Clone(cluster.Guests(there.To)), cluster.HostOf(there.VM)
	slices.Sort(guests)
	room := cluster.Ceiling(home).Cores - cluster.Load(home).Cores + cluster.VMs()[there.VM].VCPUs
	var step hwmodel.Step
	for set := range 1 << len(guests) {
		step = append(step[:0], there)
		var cores hwmodel.Cores
		for i, guest := range guests {
			if set>>i&1 == 1 {
				step, cores = append(step, hwmodel.Move{VM: guest, To: home}), cores+cluster.VMs()[guest].VCPUs
			}
		}
		if len(step) < 3 || cores > room || try(step...) {
			continue
		}
		// One of the others may have to leave first, to free memory.
		for i := 1; i < len(step); i++ {
			if try(slices.Concat(step[i:i+1], step[:i], step[i+1:])...) {
				break
			}
		}
	}
}

// inTwoMoves reports whether a swap needs no way of its own, since each half fits by itself.
func inTwoMoves(cluster *hwmodel.Cluster, there, back hwmodel.Move) bool {
	fits := func(first, second hwmodel.Move) bool {
		limit := cluster.Hosts()[second.To].Limit()
		if cluster.Ceiling(second.To) != limit || !cluster.Check(first.VM, first.To, hwmodel.Strict).OK() {
			return false
		}
		cluster.Place(first.VM, first.To)
		defer cluster.Place(first.VM, second.To)
		return cluster.Check(second.VM, second.To, hwmodel.Strict).OK()
	}
	return fits(there, back) || fits(back, there)
}
