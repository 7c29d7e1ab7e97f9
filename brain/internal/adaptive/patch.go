package adaptive

import (
	"math"

	"huddle/hwmodel"
)

const (
	// By coarseOdds a patch of crowded hosts is of clumps, and then holds up to coarseGuests.
	coarseOdds, coarseGuests = 0.5, 3 * maxUnits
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
	// candidateOf is one more than a VM's place among them, while they are being clumped.
	candidateOf []int32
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
	coarse, mostGuests := p.dice.share() < coarseOdds, maxUnits
	if coarse && len(s.cluster.Guests(s.cluster.HostOf(l.vm)))*fewestHosts > maxUnits {
		mostGuests = coarseGuests
	}
	s.chooseHosts(l, mostGuests)
	s.chooseUnits(l, coarse)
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
