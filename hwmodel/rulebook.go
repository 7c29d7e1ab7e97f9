package hwmodel

import (
	"fmt"
	"slices"
	"strings"
)

// boundRule is a rule with its patterns resolved against one inventory.
type boundRule struct {
	Rule
	members []VMIndex // sorted
	hosts   []bool    // by host, for only and avoid
}

func (r *boundRule) covers(vm VMIndex) bool {
	_, found := slices.BinarySearch(r.members, vm)
	return found
}

func (r *boundRule) bars(host HostIndex) bool {
	return r.hosts != nil && r.hosts[host] == (r.Kind == Avoid)
}

// rulebook finds the rules that cover a VM.
type rulebook struct {
	rules     []*boundRule
	of        [][]*boundRule // by VM
	group     [][]VMIndex    // by VM: all that together rules tie to it, itself included
	unmatched []string
}

func bindRules(hosts []Host, vms []VM, rules []Rule) rulebook {
	book := rulebook{of: make([][]*boundRule, len(vms)), group: make([][]VMIndex, len(vms))}
	matching := newNameIndex(vms).matching
	// Replicas tend to carry the same rule in their metadata; one copy serves them all.
	bound := map[string]bool{}
	bind := func(rule Rule, owner ...VMIndex) {
		r := &boundRule{Rule: rule, members: owner}
		for _, p := range rule.VMs {
			r.members = append(r.members, matching(p)...)
		}
		slices.Sort(r.members)
		r.members = slices.Compact(r.members)
		if key := fmt.Sprint(rule, r.members); !bound[key] {
			bound[key] = true
			book.add(r, hosts, matching)
		}
	}
	for _, rule := range rules {
		bind(rule)
	}
	for v := range vms {
		for _, rule := range vms[v].Rules {
			bind(rule, VMIndex(v))
		}
	}
	return book
}

func (b *rulebook) add(r *boundRule, hosts []Host, matching func(Pattern) []VMIndex) {
	for _, p := range r.VMs {
		if len(matching(p)) == 0 {
			b.unmatched = append(b.unmatched, fmt.Sprintf("rule %v: pattern %q matches no VM", r.Rule, p))
		}
	}
	if r.Kind == Only || r.Kind == Avoid {
		r.hosts = make([]bool, len(hosts))
	}
	for _, p := range r.Hosts {
		matched := false
		for h := range r.hosts {
			if p.Matches(hosts[h].Name) {
				r.hosts[h], matched = true, true
			}
		}
		if !matched {
			b.unmatched = append(b.unmatched, fmt.Sprintf("rule %v: pattern %q matches no host", r.Rule, p))
		}
	}
	b.rules = append(b.rules, r)
	for _, vm := range r.members {
		b.of[vm] = append(b.of[vm], r)
	}
	if r.Kind == Together {
		b.tie(r.members)
	}
}

// tie joins the members' groups, since together rules that share a VM bind all their VMs.
func (b *rulebook) tie(members []VMIndex) {
	group := slices.Clone(members)
	for _, vm := range members {
		group = append(group, b.group[vm]...)
	}
	slices.Sort(group)
	group = slices.Compact(group)
	for _, vm := range group {
		b.group[vm] = group
	}
}

// UnmatchedPatterns has a warning for each pattern that matches nothing.
func (c *Cluster) UnmatchedPatterns() []string { return c.book.unmatched }

// BrokenRules describes each rule that the placement breaks.
func (c *Cluster) BrokenRules() []string {
	var broken []string
	for _, r := range c.book.rules {
		if culprits := c.breaking(r); len(culprits) > 0 {
			const shown = 4
			var places []string
			for _, vm := range culprits[:min(shown, len(culprits))] {
				places = append(places, c.vms[vm].Name+" is on "+c.hosts[c.at[vm]].Name)
			}
			if len(culprits) > shown {
				places = append(places, fmt.Sprintf("and %d more", len(culprits)-shown))
			}
			broken = append(broken, fmt.Sprintf("rule %v is broken: %s", r.Rule, strings.Join(places, ", ")))
		}
	}
	return broken
}

func (c *Cluster) breaking(r *boundRule) []VMIndex {
	count := map[HostIndex]int{}
	for _, vm := range r.members {
		count[c.at[vm]]++
	}
	return slices.DeleteFunc(slices.Clone(r.members), func(vm VMIndex) bool {
		at := c.at[vm]
		breaks := r.bars(at) || r.Kind == Apart && count[at] > 1 || r.Kind == Together && len(count) > 1
		return !breaks
	})
}

// Party lists the VMs that must move with vm, itself included: those on its host that
// together rules tie to it. Moving parties whole never makes a broken rule worse.
func (c *Cluster) Party(vm VMIndex) []VMIndex {
	if c.book.group[vm] == nil {
		return []VMIndex{vm}
	}
	return slices.DeleteFunc(slices.Clone(c.book.group[vm]), func(other VMIndex) bool { return c.at[other] != c.at[vm] })
}

// Ruled reports whether any rule covers vm.
func (c *Cluster) Ruled(vm VMIndex) bool { return len(c.book.of[vm]) > 0 }

// Rules lists the rules that cover vm, from the config and from metadata.
func (c *Cluster) Rules(vm VMIndex) []Rule {
	var rules []Rule
	for _, r := range c.book.of[vm] {
		rules = append(rules, r.Rule)
	}
	return rules
}

// Rivals reports whether an apart rule covers both a and b.
func (c *Cluster) Rivals(a, b VMIndex) bool {
	for _, r := range c.book.of[a] {
		if r.Kind == Apart && a != b && r.covers(b) {
			return true
		}
	}
	return false
}
