package adaptive

import (
	"fmt"
	"math"
	"slices"

	"huddle/hwmodel"
)

// explain gives each move its reason, by the placement that all the moves lead to.
func (s *search) explain(steps []hwmodel.Step) {
	if len(steps) == 0 {
		return
	}
	comers := map[hwmodel.HostIndex][]hwmodel.VMIndex{}
	for _, step := range steps {
		for _, move := range step {
			comers[move.To] = append(comers[move.To], move.VM)
		}
	}
	for _, step := range steps {
		for i, move := range step {
			step[i].Reason = s.reason(move, comers[move.From])
		}
	}
}

// skipped lists the moves that VMs would still gain by, and that the gate refuses.
func (s *search) skipped() (skips []hwmodel.Skip) {
	slices.Sort(s.thwarted)
	for _, vm := range slices.Compact(s.thwarted) {
		l, _ := s.agenda.assess(vm, s.graph, s.cluster)
		if !l.eager(s.graph) || s.cluster.HostOf(vm) != s.plan.home[vm] {
			continue
		}
		if refusal := s.cluster.Check(vm, l.target, hwmodel.Strict); !refusal.OK() {
			move := hwmodel.Move{VM: vm, From: s.plan.home[vm], To: l.target, Reason: s.talksTo(vm, l.target)}
			skips = append(skips, hwmodel.Skip{Move: move, Refusal: refusal})
		}
	}
	return skips
}

// company is whom a VM talks to on one host.
type company struct {
	bytes   float32
	closest edge
	count   int
}

func (s *search) company(vm hwmodel.VMIndex, host hwmodel.HostIndex) (c company) {
	for _, e := range s.graph.of(vm) {
		if s.cluster.HostOf(e.peer) == host {
			c.bytes += e.bytes
			if e.bytes > c.closest.bytes {
				c.closest = e
			}
		}
	}
	// Stray traffic is no company.
	for _, e := range s.graph.of(vm) {
		if s.cluster.HostOf(e.peer) == host && e.bytes >= c.closest.bytes/20 {
			c.count++
		}
	}
	return c
}

// draw is how much more a VM that has moved talks on its new host than on its old.
func (s *search) draw(vm hwmodel.VMIndex) float32 {
	return s.company(vm, s.cluster.HostOf(vm)).bytes - s.company(vm, s.plan.home[vm]).bytes
}

// reason takes the VMs that come to the host that the move leaves.
func (s *search) reason(move hwmodel.Move, successors []hwmodel.VMIndex) string {
	vms, hosts := s.cluster.VMs(), s.cluster.Hosts()
	draw := s.draw(move.VM)
	// A VM whose own traffic does not pay for its move goes for the sake of another.
	if draw < s.graph.cost[move.VM] {
		if mate, found := s.mostDrawn(s.cluster.Party(move.VM), move.VM, draw); found {
			return fmt.Sprintf("stays with %s, as a together rule demands", vms[mate].Name)
		}
		if successor, found := s.mostDrawn(successors, move.VM, -math.MaxFloat32); found {
			return fmt.Sprintf("makes room for %s on %s", vms[successor].Name, hosts[move.From].Name)
		}
	}
	return s.talksTo(move.VM, move.To)
}

func (s *search) talksTo(vm hwmodel.VMIndex, host hwmodel.HostIndex) string {
	vms, hosts := s.cluster.VMs(), s.cluster.Hosts()
	switch c := s.company(vm, host); c.count {
	case 0:
		return "makes room on " + hosts[s.plan.home[vm]].Name
	case 1:
		return fmt.Sprintf("talks to %s on %s", vms[c.closest.peer].Name, hosts[host].Name)
	default:
		return fmt.Sprintf("talks to %s and %d more on %s", vms[c.closest.peer].Name, c.count-1, hosts[host].Name)
	}
}

// mostDrawn finds the VM other than self that has moved with the greatest draw, if above least.
func (s *search) mostDrawn(vms []hwmodel.VMIndex, self hwmodel.VMIndex, least float32) (most hwmodel.VMIndex, found bool) {
	for _, vm := range vms {
		if draw := s.draw(vm); vm != self && s.cluster.HostOf(vm) != s.plan.home[vm] && draw > least {
			most, least, found = vm, draw, true
		}
	}
	return most, found
}
