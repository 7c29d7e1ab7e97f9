package adaptive

import (
	"cmp"
	"slices"

	"huddle/brain/internal/disjoint"
	"huddle/hwmodel"
)

const (
	// A patch has so many hosts for their traffic, among which the lead's counts leadKeenness times.
	fewestHosts, mostHosts = 3, 5
	leadKeenness           = 4
	// By these odds it also has one for its room, and any one at all, for its idle VMs.
	roomyOdds, strangerOdds = 0.5, 0.3
)

// candidate is a VM that may become part of a unit. Those of the lowest rank do.
type candidate struct {
	vm   hwmodel.VMIndex
	rank float32
	// clump is shared by the candidates of one unit.
	clump int
}

// chooseHosts takes the lead's host, others in proportion to their traffic with those taken,
// and often one more for its room.
func (s *search) chooseHosts(l lead, mostGuests int) {
	p := &s.patch
	take := func(host hwmodel.HostIndex) {
		if p.siteOf[host] == 0 {
			p.hosts = append(p.hosts, host)
			p.siteOf[host] = uint8(len(p.hosts))
		}
	}
	listen := func(vm hwmodel.VMIndex, keenness float32) {
		p.work += len(s.graph.of(vm))
		for _, e := range s.graph.of(vm) {
			share := min(e.bytes/l.pull, 1)
			p.draw.add(s.cluster.HostOf(e.peer), keenness*share*share+1e-9)
		}
	}
	take(s.cluster.HostOf(l.vm))
	listen(l.vm, leadKeenness)
	wanted := fewestHosts + p.dice.below(mostHosts-fewestHosts+1)
	for guests := 0; len(p.hosts) < wanted && (guests < mostGuests || len(p.hosts) < 2); {
		host, found := p.drawHost()
		if !found {
			break
		}
		if len(p.hosts) == 1 {
			for _, vm := range s.cluster.Guests(p.hosts[0]) {
				listen(vm, 1)
				guests++
			}
		}
		take(host)
		for _, vm := range s.cluster.Guests(host) {
			if guests++; len(p.hosts) < wanted {
				listen(vm, 1)
			}
		}
	}
	p.draw.reset()
	if len(s.roomy) > 0 && p.dice.share() < roomyOdds {
		a, b := s.drawRoomy(l.vm), s.drawRoomy(l.vm)
		if s.roomFor(l.vm, b) > s.roomFor(l.vm, a) {
			a = b
		}
		take(a)
	}
	if p.dice.share() < strangerOdds {
		take(hwmodel.HostIndex(p.dice.below(len(p.siteOf))))
	}
}

// drawRoomy draws a host with room, passing over those that can never take vm.
func (s *search) drawRoomy(vm hwmodel.VMIndex) hwmodel.HostIndex {
	first := s.patch.dice.below(len(s.roomy))
	for i := range s.roomy {
		host := s.roomy[(first+i)%len(s.roomy)]
		if cause := s.cluster.Check(vm, host, hwmodel.AnyRoom|hwmodel.Partway).Cause; cause != hwmodel.HostBarred && cause != hwmodel.HostLacks {
			return host
		}
		s.patch.work += 4
	}
	return s.roomy[first]
}

// roomFor is the number of VMs like vm that host has room for.
func (s *search) roomFor(vm hwmodel.VMIndex, host hwmodel.HostIndex) float64 {
	spec, room := &s.cluster.VMs()[vm], s.room(host)
	return min(float64(room.Cores)/float64(max(spec.VCPUs, 1)), float64(room.Memory)/float64(max(spec.Memory, 1)))
}

func (p *patch) drawHost() (drawn hwmodel.HostIndex, found bool) {
	var total float64
	p.work += len(p.draw.touched)
	for _, host := range p.draw.touched {
		if p.siteOf[host] == 0 {
			total += float64(p.draw.sums[host])
		}
	}
	total *= p.dice.share()
	for _, host := range p.draw.touched {
		if p.siteOf[host] == 0 && total >= 0 {
			drawn, found = host, true
			total -= float64(p.draw.sums[host])
		}
	}
	return drawn, found
}

// chooseUnits frees the VMs that may move. If they are too many for a puzzle, it takes the
// loosest, or else, for a coarse patch, has them move in clumps.
func (s *search) chooseUnits(l lead, coarse bool) {
	p := &s.patch
	p.candidates = p.candidates[:0]
	for _, host := range p.hosts {
		for _, vm := range s.cluster.Guests(host) {
			if s.free(vm) {
				p.candidates = append(p.candidates, candidate{vm: vm, clump: len(p.candidates)})
			}
		}
	}
	if len(p.candidates) > maxUnits {
		if coarse {
			s.clump()
		}
		s.rank(l)
	}
	for rest := p.candidates; len(rest) > 0 && len(p.ends) <= maxUnits; {
		n := 1
		for n < len(rest) && rest[n].clump == rest[0].clump {
			n++
		}
		s.addUnit(rest[:n])
		rest = rest[n:]
	}
}

// clump joins each candidate to about its closest peer on its host. It leaves out VMs under rules.
func (s *search) clump() {
	p := &s.patch
	clumps := disjoint.New(len(p.candidates))
	for i, c := range p.candidates {
		if !s.cluster.Ruled(c.vm) {
			p.candidateOf[c.vm] = int32(i + 1)
		}
	}
	for i, c := range p.candidates {
		var closest edge
		p.work += len(s.graph.of(c.vm))
		for _, e := range s.graph.of(c.vm) {
			if p.candidateOf[e.peer] != 0 && s.cluster.HostOf(e.peer) == s.cluster.HostOf(c.vm) {
				if e.bytes *= float32(1 + p.dice.share()); e.bytes > closest.bytes {
					closest = e
				}
			}
		}
		if p.candidateOf[c.vm] != 0 && closest.bytes > 0 {
			clumps.Join(i, int(p.candidateOf[closest.peer]-1))
		}
	}
	for i, c := range p.candidates {
		p.candidates[i].clump, p.candidateOf[c.vm] = clumps.Find(i), 0
	}
}

// rank sorts the candidates by clump: first the lead's, then about in the order of their looseness.
func (s *search) rank(l lead) {
	p := &s.patch
	for i, c := range p.candidates {
		if c.clump == i {
			p.candidates[i].rank = s.attachment(c.vm) * float32(0.25+p.dice.share())
		}
	}
	if i := slices.IndexFunc(p.candidates, func(c candidate) bool { return c.vm == l.vm }); i >= 0 {
		p.candidates[p.candidates[i].clump].rank = 0
	}
	for i, c := range p.candidates {
		p.candidates[i].rank = p.candidates[c.clump].rank
	}
	p.work += 16 * len(p.candidates)
	slices.SortFunc(p.candidates, func(a, b candidate) int {
		if a.rank != b.rank {
			return cmp.Compare(a.rank, b.rank)
		}
		return a.clump - b.clump
	})
}

// attachment is the share of what sways a VM within the patch that holds it where it is.
func (s *search) attachment(vm hwmodel.VMIndex) float32 {
	hold, pull := s.graph.hurdle[vm], s.graph.hurdle[vm]
	s.patch.work += len(s.graph.of(vm))
	for _, e := range s.graph.of(vm) {
		if host := s.cluster.HostOf(e.peer); host == s.cluster.HostOf(vm) {
			hold += e.bytes
		} else if s.patch.siteOf[host] != 0 {
			pull += e.bytes
		}
	}
	return hold / (hold + pull)
}

// addUnit makes a unit of a clump, or of the party of a VM under rules, if all of that may move.
func (s *search) addUnit(clump []candidate) {
	p := &s.patch
	start := len(p.members)
	if vm := clump[0].vm; s.cluster.Ruled(vm) {
		party := s.cluster.Party(vm)
		if p.unitOf[vm] != 0 || slices.ContainsFunc(party, func(mate hwmodel.VMIndex) bool { return !s.free(mate) }) {
			return
		}
		p.members = append(p.members, party...)
	} else {
		for _, c := range clump {
			p.members = append(p.members, c.vm)
		}
	}
	for _, vm := range p.members[start:] {
		p.unitOf[vm] = uint8(len(p.ends))
	}
	p.ends = append(p.ends, len(p.members))
}
