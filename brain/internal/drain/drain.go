// Package drain plans how to empty a host while keeping the VMs that talk together.
package drain

import (
	"cmp"
	"fmt"
	"slices"

	"huddle/hwmodel"
)

// noise is the share of both VMs' traffic below which a link is no reason to crowd them onto one host.
const noise = 0.02

// Link is the traffic between two VMs that attract each other, in bytes a second.
type Link struct {
	A, B hwmodel.VMIndex
	Rate float64
}

// Stuck is a VM that cannot leave.
type Stuck struct {
	VM     hwmodel.VMIndex
	Reason string
}

// Plan says where the VMs of host should go, and which cannot. Links are those that touch its VMs.
// The cluster is left as it was.
func Plan(cluster *hwmodel.Cluster, host hwmodel.HostIndex, links []Link) ([]hwmodel.Move, []Stuck) {
	sociable := newPlanner(cluster, host, links)
	sociable.placeAll(sociable.talkingGroups(links))
	if len(sociable.stuck) == 0 {
		return sociable.moves, nil
	}
	// An empty host matters more than traffic, and a tight packing may find room for more.
	tight := newPlanner(cluster, host, nil)
	tight.tightFit = true
	tight.placeAll(tight.talkingGroups(nil))
	if len(tight.stuck) < len(sociable.stuck) {
		return tight.moves, tight.stuck
	}
	return sociable.moves, sociable.stuck
}

type planner struct {
	cluster  *hwmodel.Cluster
	host     hwmodel.HostIndex
	peers    map[hwmodel.VMIndex][]Link
	tightFit bool
	moves    []hwmodel.Move
	stuck    []Stuck
}

type group []hwmodel.VMIndex

func newPlanner(cluster *hwmodel.Cluster, host hwmodel.HostIndex, links []Link) *planner {
	p := &planner{cluster: cluster.Clone(), host: host, peers: map[hwmodel.VMIndex][]Link{}}
	for _, link := range links {
		p.peers[link.A] = append(p.peers[link.A], link)
		p.peers[link.B] = append(p.peers[link.B], Link{link.B, link.A, link.Rate})
	}
	return p
}

// talkingGroups joins parties along their heaviest links, as long as some host could take the result.
func (p *planner) talkingGroups(links []Link) []group {
	guests := p.cluster.Guests(p.host)
	groups := p.parties(guests)
	groupOf := func(vm hwmodel.VMIndex) int {
		return slices.IndexFunc(groups, func(g group) bool { return slices.Contains(g, vm) })
	}
	total := map[hwmodel.VMIndex]float64{}
	for _, link := range links {
		total[link.A] += link.Rate
		total[link.B] += link.Rate
	}
	for _, link := range slices.SortedStableFunc(slices.Values(links), func(a, b Link) int { return cmp.Compare(b.Rate, a.Rate) }) {
		if a, b := groupOf(link.A), groupOf(link.B); a >= 0 && b >= 0 && a != b && link.Rate >= noise*min(total[link.A], total[link.B]) {
			if joined := slices.Concat(groups[a], groups[b]); p.fitsAnywhere(joined) {
				groups[a] = joined
				groups = slices.Delete(groups, b, b+1)
			}
		}
	}
	return groups
}

func (p *planner) parties(vms []hwmodel.VMIndex) []group {
	var parties []group
	for _, vm := range vms {
		if party := p.cluster.Party(vm); party[0] == vm {
			parties = append(parties, party)
		}
	}
	return parties
}

func (p *planner) fitsAnywhere(g group) bool {
	for h := range p.cluster.Hosts() {
		if to := hwmodel.HostIndex(h); to != p.host && p.cluster.CheckStep(stepOf(g, to), hwmodel.Strict).OK() {
			return true
		}
	}
	return false
}

func (p *planner) placeAll(groups []group) {
	slices.SortStableFunc(groups, func(a, b group) int {
		first, second := p.load(a), p.load(b)
		return cmp.Or(cmp.Compare(second.Cores, first.Cores), cmp.Compare(second.Memory, first.Memory))
	})
	for _, g := range groups {
		refusal := p.place(g)
		if refusal == "" {
			continue
		}
		if parties := p.parties(g); len(parties) > 1 {
			p.placeAll(parties)
			continue
		}
		for _, vm := range g {
			p.stuck = append(p.stuck, Stuck{vm, refusal})
		}
	}
}

// place moves a group to the host that it talks to most, or else the emptiest. If no host will have
// it, it says why.
func (p *planner) place(g group) (refusal string) {
	for _, vm := range g {
		if refused := p.cluster.Movable(vm); !refused.OK() {
			return p.cluster.Explain(refused)
		}
	}
	pull := map[hwmodel.HostIndex]float64{}
	for _, vm := range g {
		for _, link := range p.peers[vm] {
			pull[p.cluster.HostOf(link.B)] += link.Rate
		}
	}
	var targets []hwmodel.HostIndex
	for h := range p.cluster.Hosts() {
		if hwmodel.HostIndex(h) != p.host {
			targets = append(targets, hwmodel.HostIndex(h))
		}
	}
	slices.SortStableFunc(targets, func(a, b hwmodel.HostIndex) int {
		return cmp.Or(cmp.Compare(pull[b], pull[a]), cmp.Compare(p.appeal(b), p.appeal(a)))
	})
	refusal = "there is no other host"
	for i, to := range targets {
		step := stepOf(g, to)
		refused := p.cluster.Take(step, hwmodel.Strict)
		if refused.OK() {
			for _, move := range step {
				move.Reason = p.reason(len(g), pull[to])
				p.moves = append(p.moves, move)
			}
			return ""
		}
		if i == 0 {
			refusal = "no host can take it; for one, " + p.cluster.Explain(refused)
		}
	}
	return refusal
}

func (p *planner) appeal(host hwmodel.HostIndex) hwmodel.Cores {
	free := p.cluster.Ceiling(host).Cores - p.cluster.Load(host).Cores
	if p.tightFit {
		return -free
	}
	return free
}

func (p *planner) reason(size int, pull float64) string {
	reason := p.cluster.Hosts()[p.host].Name + " is being drained"
	switch {
	case size > 1:
		return fmt.Sprintf("%s; it leaves in a group of %d", reason, size)
	case pull > 0:
		return reason + "; it talks to VMs there"
	default:
		return reason
	}
}

func (p *planner) load(g group) (load hwmodel.Load) {
	for _, vm := range g {
		load.Cores += p.cluster.VMs()[vm].VCPUs
		load.Memory += p.cluster.VMs()[vm].Memory
	}
	return load
}

func stepOf(g group, to hwmodel.HostIndex) hwmodel.Step {
	step := make(hwmodel.Step, len(g))
	for i, vm := range g {
		step[i] = hwmodel.Move{VM: vm, To: to}
	}
	return step
}
