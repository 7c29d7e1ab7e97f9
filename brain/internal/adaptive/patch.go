package adaptive

import (
	"cmp"
	"math"
	"slices"

	"huddle/hwmodel"
)

const (
	// A patch has so many hosts for their traffic, among which the lead's counts leadKeenness times.
	fewestHosts, mostHosts = 3, 5
	leadKeenness           = 4
	// By these odds it also has one for its free cores, and any one at all, for its idle VMs.
	roomyOdds, strangerOdds = 0.5, 0.3
	// closeness bounds the share of a unit's strongest bond that a peer needs to be of its group.
	closeness = 0.7
	// evenness is the share of a hurdle that a full host adds to it, which only breaks ties.
	evenness = 1.0 / 1024
)

// patch is a few hosts cut out of the cluster around a lead, and set as a puzzle.
type patch struct {
	puzzle
	hosts []hwmodel.HostIndex
	// members holds the VMs of the units, and ends says where each unit's end.
	members []hwmodel.VMIndex
	ends    []int
	// unitOf and siteOf are one more than a VM's unit and a host's site, or zero outside the patch.
	unitOf, siteOf []uint8

	draw       hostTally
	candidates []candidate
}

type candidate struct {
	vm   hwmodel.VMIndex
	rank float32
}

func (p *patch) vmsOf(unit int) []hwmodel.VMIndex { return p.members[p.ends[unit]:p.ends[unit+1]] }

// cut sets the patch around a lead.
func (s *search) cut(l lead) {
	p := &s.patch
	for _, host := range p.hosts {
		p.siteOf[host] = 0
	}
	for _, vm := range p.members {
		p.unitOf[vm] = 0
	}
	p.hosts, p.members, p.ends = p.hosts[:0], p.members[:0], append(p.ends[:0], 0)
	s.chooseHosts(l)
	s.chooseUnits(l)
	p.units, p.sites = len(p.ends)-1, len(p.hosts)
	for site, host := range p.hosts {
		p.on[site], p.room[site] = 0, s.room(host)
	}
	for unit := range p.units {
		s.weigh(unit)
	}
	for unit := range p.units {
		s.bar(unit)
	}
}

func (s *search) room(host hwmodel.HostIndex) hwmodel.Load {
	return minus(s.cluster.Ceiling(host), s.cluster.Load(host))
}

// chooseHosts takes the lead's host, others in proportion to their traffic with those taken,
// and often one more for its room.
func (s *search) chooseHosts(l lead) {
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
	for guests := 0; len(p.hosts) < wanted && (guests < maxUnits || len(p.hosts) < 2); {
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
		a, b := s.roomy[p.dice.below(len(s.roomy))], s.roomy[p.dice.below(len(s.roomy))]
		if s.room(b).Cores > s.room(a).Cores {
			a = b
		}
		take(a)
	}
	if p.dice.share() < strangerOdds {
		take(hwmodel.HostIndex(p.dice.below(len(p.siteOf))))
	}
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

// chooseUnits frees the VMs that may move. If they are too many, it prefers the loosest.
func (s *search) chooseUnits(l lead) {
	p := &s.patch
	p.candidates = p.candidates[:0]
	for _, host := range p.hosts {
		for _, vm := range s.cluster.Guests(host) {
			if s.free(vm) {
				p.candidates = append(p.candidates, candidate{vm: vm})
			}
		}
	}
	if len(p.candidates) > maxUnits {
		for i, c := range p.candidates {
			if c.vm != l.vm {
				p.candidates[i].rank = s.attachment(c.vm) * float32(0.25+p.dice.share())
			}
		}
		slices.SortFunc(p.candidates, func(a, b candidate) int { return cmp.Compare(a.rank, b.rank) })
	}
	for _, c := range p.candidates {
		if p.unitOf[c.vm] != 0 || len(p.ends) > maxUnits {
			continue
		}
		party := []hwmodel.VMIndex{c.vm}
		if s.cluster.Ruled(c.vm) {
			if party = s.cluster.Party(c.vm); slices.ContainsFunc(party, func(vm hwmodel.VMIndex) bool { return !s.free(vm) }) {
				continue
			}
		}
		for _, vm := range party {
			p.members, p.unitOf[vm] = append(p.members, vm), uint8(len(p.ends))
		}
		p.ends = append(p.ends, len(p.members))
	}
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

// weigh gives a unit its size, its bonds and its worth on each site.
func (s *search) weigh(unit int) {
	p := &s.patch
	site := p.siteOf[s.cluster.HostOf(p.vmsOf(unit)[0])] - 1
	p.at[unit], p.size[unit], p.peers[unit], p.close[unit], p.rivals[unit] = site, hwmodel.Load{}, 0, 0, 0
	p.on[site] |= 1 << unit
	worth, bonds := &p.worth[unit], &p.bond[unit]
	*worth, *bonds = [maxSites]float64{}, noBonds
	var strongest float32
	for _, vm := range p.vmsOf(unit) {
		spec := &s.cluster.VMs()[vm]
		p.size[unit] = plus(p.size[unit], hwmodel.Load{Cores: spec.VCPUs, Memory: spec.Memory})
		p.work += 16 + len(s.graph.of(vm))
		for _, e := range s.graph.of(vm) {
			there := p.siteOf[s.cluster.HostOf(e.peer)]
			if there == 0 {
				continue
			}
			peer := int(p.unitOf[e.peer]) - 1
			if peer == unit {
				continue
			}
			worth[there-1] += float64(e.bytes)
			if peer >= 0 {
				bonds[peer] += e.bytes
				p.peers[unit] |= 1 << peer
				strongest = max(strongest, bonds[peer])
			}
		}
		for site, host := range p.hosts {
			if host != s.plan.home[vm] {
				fill := 1 - float64(s.room(host).Cores)/float64(max(s.cluster.Ceiling(host).Cores, 1))
				worth[site] -= float64(s.graph.hurdle[vm]) * (1 + evenness*fill)
			}
		}
	}
	strongest *= float32(closeness * p.dice.share())
	for peers := p.peers[unit]; peers != 0; peers &= peers - 1 {
		if bonds[peers.first()] >= strongest {
			p.close[unit] |= 1 << peers.first()
		}
	}
}

// bar keeps a unit from the sites that the gate refuses it, and from its rivals.
func (s *search) bar(unit int) {
	p := &s.patch
	for _, vm := range p.vmsOf(unit) {
		for site, host := range p.hosts {
			const leeway = hwmodel.AnyRoom | hwmodel.Partway
			refusal := s.cluster.Check(vm, host, leeway)
			if refusal.Cause == hwmodel.KeptApart && p.unitOf[refusal.Other] != 0 && s.cluster.HostOf(refusal.Other) == host {
				refusal = s.cluster.Check(vm, host, leeway|hwmodel.AnyCompany)
			}
			if !refusal.OK() {
				p.worth[unit][site] = math.Inf(-1)
			}
		}
		p.work += 4 * p.sites
		if !s.cluster.Ruled(vm) {
			continue
		}
		p.work += len(p.members)
		for _, other := range p.members {
			if rival := int(p.unitOf[other]) - 1; rival != unit && s.cluster.Rivals(vm, other) {
				p.rivals[unit] |= 1 << rival
			}
		}
	}
}
