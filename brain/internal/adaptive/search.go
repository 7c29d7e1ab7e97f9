package adaptive

import (
	"math"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

// Work is counted in steps of the inner loops, each a few nanoseconds. A patch takes about 30,000.
const (
	// A decision starts with baseWork and workPerVM, but a tiny cluster with no more than tinyWorkPerVM.
	baseWork, workPerVM, tinyWorkPerVM = 150_000, 30, 600
	// An improvement earns refund times its work, and reward for each typical VM's traffic that it saves.
	refund, reward = 1.5, 400_000
	mostWorkPerVM  = 12_000
	routingWork    = 200
)

// A patch starts at a heat between these shares of its lead's pull.
const leastHeat, mostHeat = 0.2, 1.2

// mostTries is how often a patch is annealed while its best moves have no safe order.
const mostTries = 3

// search improves the placement patch by patch. Its work is counted, not timed: a decision starts
// with a small allowance, and each improvement buys more.
type search struct {
	graph   *graph
	cluster *hwmodel.Cluster
	agenda  agenda
	patch   patch
	plan    plan
	credit  credit
	// roomy lists the hosts that take VMs and have room for a small one.
	roomy []hwmodel.HostIndex
	// careful keeps a VM that has moved in this decision from moving again.
	careful bool
	// thwarted lists the VMs for which the search has newly found nothing.
	thwarted []hwmodel.VMIndex
}

func (s *search) decide(cluster *hwmodel.Cluster, credit credit) policy.Decision {
	s.cluster, s.credit, s.thwarted = cluster, credit, s.thwarted[:0]
	s.agenda.open(s.graph, cluster)
	if len(s.agenda.queue) == 0 {
		return policy.Decision{}
	}
	s.prepare()
	s.careful = false
	s.improve()
	steps, unroutable := s.plan.net(cluster)
	if len(unroutable) > 0 {
		// Moves that were safe one after another have no safe order once netted.
		for _, move := range unroutable {
			s.agenda.review(move.VM, s.graph, cluster)
		}
		s.careful = true
		s.improve()
		steps = append(steps, s.plan.steps...)
	}
	s.explain(steps)
	return policy.Decision{Steps: steps, Skipped: s.skipped()}
}

func (s *search) prepare() {
	hosts, p := s.cluster.Hosts(), &s.patch
	p.unitOf, p.siteOf = zeroed(p.unitOf, len(s.cluster.VMs())), zeroed(p.siteOf, len(hosts))
	p.candidateOf = zeroed(p.candidateOf, len(p.unitOf))
	p.hosts, p.members = p.hosts[:0], p.members[:0]
	p.draw.resize(len(hosts))
	s.plan.begin(s.cluster)
	s.roomy = s.roomy[:0]
	small, vms := hwmodel.Load{Cores: 1, Memory: math.MaxInt64}, s.cluster.VMs()
	for v := range vms {
		small.Memory = min(small.Memory, vms[v].Memory)
	}
	for h := range hosts {
		if host := hwmodel.HostIndex(h); takesVMs(&hosts[h]) && fits(small, s.room(host)) {
			s.roomy = append(s.roomy, host)
		}
	}
}

func takesVMs(host *hwmodel.Host) bool { return host.Frozen == "" && !host.Draining && !host.Busy }

func (s *search) free(vm hwmodel.VMIndex) bool {
	return s.cluster.Movable(vm).OK() && (!s.careful || s.cluster.HostOf(vm) == s.plan.home[vm])
}

func (s *search) improve() {
	vms := float64(len(s.cluster.VMs()))
	allowance, most := min(baseWork+workPerVM*vms, tinyWorkPerVM*vms), mostWorkPerVM*(vms+500)
	for s.patch.work = 0; float64(s.patch.work) < min(allowance, most); {
		vm, found := s.agenda.next()
		if !found {
			return
		}
		l, worthwhile := s.agenda.assess(vm, s.graph, s.cluster)
		if !worthwhile {
			continue
		}
		before := s.patch.work
		gain, improved := s.solve(l)
		if !improved {
			if s.agenda.miss(vm) {
				s.thwarted = append(s.thwarted, vm)
			}
			s.agenda.review(vm, s.graph, s.cluster)
			continue
		}
		allowance += refund*float64(s.patch.work-before) + reward*gain/s.graph.typical
		for _, host := range s.patch.hosts {
			for _, guest := range s.cluster.Guests(host) {
				s.agenda.review(guest, s.graph, s.cluster)
			}
		}
	}
}

// solve anneals a patch around a lead, and makes the best moves that it can. It returns their gain
// over their hurdles.
func (s *search) solve(l lead) (gain float64, improved bool) {
	p := &s.patch
	s.cut(l)
	start, hurdle := p.at, float64(s.graph.hurdle[l.vm])
	hot := float64(l.pull) * leastHeat * math.Pow(mostHeat/leastHeat, p.dice.share())
	for range mostTries {
		best, gain := p.anneal(hot, min(hot/5, hurdle/2))
		if gain < float64(s.graph.cost[l.vm])*leastMargin {
			break
		}
		made, stuck := s.adopt(s.movesTo(best), gain)
		if made {
			return gain, true
		} else if len(stuck) == 0 {
			break
		}
		// The moves wait for each other in a ring. With one way of it shut, the next best may have an order.
		way := stuck[p.dice.below(len(stuck))]
		p.rewind(start)
		p.shut(p.siteOf[way.From]-1, p.siteOf[way.To]-1)
	}
	if !s.free(l.vm) || !l.plain(s.graph, s.cluster) {
		return 0, false
	}
	// Annealing is a matter of luck, which a plain gain must not wait for.
	gain = float64(l.pull-l.hold) - hurdle
	improved, _ = s.adopt([]hwmodel.Move{{VM: l.vm, From: s.cluster.HostOf(l.vm), To: l.target}}, gain)
	return gain, improved
}

func (s *search) movesTo(sites [maxUnits]uint8) []hwmodel.Move {
	p := &s.patch
	var moves []hwmodel.Move
	for unit := range p.units {
		for _, vm := range p.vmsOf(unit) {
			if from, to := s.cluster.HostOf(vm), p.hosts[sites[unit]]; from != to {
				moves = append(moves, hwmodel.Move{VM: vm, From: from, To: to})
			}
		}
	}
	return moves
}

// adopt makes all the moves, if they can be afforded and the gate finds a safe order, or none.
// It returns those for which there is no order.
func (s *search) adopt(moves []hwmodel.Move, gain float64) (made bool, stuck []hwmodel.Skip) {
	var cost float64
	for _, move := range moves {
		var change float64
		switch s.plan.home[move.VM] {
		case move.From:
			change = 1
		case move.To:
			change = -1
		}
		cost += change * float64(s.graph.cost[move.VM])
		gain += change * float64(s.graph.hurdle[move.VM])
	}
	s.patch.work += routingWork * len(moves)
	credit := s.credit
	if !credit.spend(cost, gain/s.graph.horizon) {
		return false, nil
	}
	if stuck := s.plan.add(s.cluster, moves); len(stuck) > 0 {
		return false, stuck
	}
	s.credit = credit
	return true, nil
}
