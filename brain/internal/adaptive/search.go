package adaptive

import (
	"math"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

// search improves the placement patch by patch. Its work is counted, not timed: a decision starts
// with a small allowance, and each improvement buys more.
type search struct {
	graph   *graph
	ledger  *ledger
	cluster *hwmodel.Cluster
	agenda  agenda
	patch   patch
	plan    plan
	credit  credit
	// roomy lists the hosts that take VMs and have a free core.
	roomy []hwmodel.HostIndex
	// careful keeps a VM that has moved in this decision from moving again.
	careful bool
	skipped []hwmodel.Skip
}

func (s *search) decide(cluster *hwmodel.Cluster) policy.Decision {
	s.cluster, s.skipped = cluster, nil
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
	for _, step := range steps {
		for _, move := range step {
			s.ledger.pay(move, s.graph.cost[move.VM])
		}
	}
	return policy.Decision{Steps: steps, Skipped: s.skipped}
}

func (s *search) prepare() {
	hosts, p := s.cluster.Hosts(), &s.patch
	p.unitOf, p.siteOf = zeroed(p.unitOf, len(s.cluster.VMs())), zeroed(p.siteOf, len(hosts))
	p.hosts, p.members = p.hosts[:0], p.members[:0]
	p.draw.resize(len(hosts))
	s.plan.begin(s.cluster)
	s.credit = s.ledger.credit()
	s.roomy = s.roomy[:0]
	for h := range hosts {
		if host := hwmodel.HostIndex(h); takesVMs(&hosts[h]) && s.room(host).Cores > 0 {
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
	allowance, most := K[17]+K[18]*vms, K[19]*(vms+100)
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
		moves, gain := s.solve(l)
		Stat[0]++
		if len(moves) == 0 || !s.adopt(moves, gain) {
			s.agenda.miss(vm)
			s.agenda.review(vm, s.graph, s.cluster)
			continue
		}
		Stat[1]++
		allowance += K[20] * float64(s.patch.work-before)
		for _, host := range s.patch.hosts {
			for _, guest := range s.cluster.Guests(host) {
				s.agenda.review(guest, s.graph, s.cluster)
			}
		}
	}
}

// solve anneals a patch around a lead. It returns the moves, and their gain over their hurdles.
func (s *search) solve(l lead) ([]hwmodel.Move, float64) {
	p := &s.patch
	s.cut(l)
	hurdle := float64(s.graph.hurdle[l.vm])
	hot := float64(l.pull) * K[21] * math.Pow(K[22], p.dice.share())
	best, gain := p.anneal(hot, min(hot*K[23], hurdle*K[24]))
	if gain < hurdle*leastMargin {
		return nil, 0
	}
	var moves []hwmodel.Move
	for unit := range p.units {
		for _, vm := range p.vmsOf(unit) {
			if from, to := s.cluster.HostOf(vm), p.hosts[best[unit]]; from != to {
				moves = append(moves, hwmodel.Move{VM: vm, From: from, To: to})
			}
		}
	}
	return moves, gain
}

// adopt makes all the moves, if they can be afforded and the gate finds a safe order, or none.
func (s *search) adopt(moves []hwmodel.Move, gain float64) bool {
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
	s.patch.work += 200 * len(moves)
	credit := s.credit
	if !credit.spend(cost, gain/s.graph.horizon) || !s.plan.add(s.cluster, moves) {
		return false
	}
	s.credit = credit
	return true
}
