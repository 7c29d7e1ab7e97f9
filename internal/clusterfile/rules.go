package clusterfile

import (
	"fmt"
	"slices"
	"strings"

	"huddle/hwmodel"
)

// plainRules words all that holds a live cluster's VMs back as rules over their labels.
func plainRules(cluster *hwmodel.Cluster, labels []string) []hwmodel.Rule {
	w := ruleWriter{vms: cluster.VMs(), labels: labels, written: map[string]bool{}}
	for v, vm := range w.vms {
		if vm.Name != labels[v] {
			w.relabelled = append(w.relabelled, v)
		}
	}
	for _, rule := range cluster.SharedRules() {
		rule.VMs = w.relabel(rule.VMs)
		w.add(rule)
	}
	var unmovable []hwmodel.Pattern
	for v, vm := range w.vms {
		for _, rule := range vm.Rules {
			covered := slices.ContainsFunc(rule.VMs, func(p hwmodel.Pattern) bool { return p.Matches(vm.Name) })
			if rule.VMs = w.relabel(rule.VMs); !covered {
				rule.VMs = append(rule.VMs, literal(labels[v]))
			}
			w.add(rule)
		}
		if vm.Unmovable != "" {
			unmovable = append(unmovable, literal(labels[v]))
		}
	}
	w.add(hwmodel.Rule{Kind: hwmodel.Pin, VMs: unmovable})
	w.avoidUnfitHosts(cluster)
	return w.rules
}

type ruleWriter struct {
	vms        []hwmodel.VM
	labels     []string
	relabelled []int
	written    map[string]bool
	rules      []hwmodel.Rule
}

func (w *ruleWriter) add(rule hwmodel.Rule) {
	if key := fmt.Sprintf("%q %q %q", rule.Kind, rule.VMs, rule.Hosts); len(rule.VMs) > 0 && !w.written[key] {
		w.written[key] = true
		w.rules = append(w.rules, rule)
	}
}

// relabel keeps each pattern that picks the same VMs by label as by name, and spells the others out.
func (w *ruleWriter) relabel(patterns []hwmodel.Pattern) []hwmodel.Pattern {
	var out []hwmodel.Pattern
	for _, p := range patterns {
		if !slices.ContainsFunc(w.relabelled, func(v int) bool { return p.Matches(w.vms[v].Name) != p.Matches(w.labels[v]) }) {
			out = append(out, p)
			continue
		}
		for v := range w.vms {
			if p.Matches(w.vms[v].Name) {
				out = append(out, literal(w.labels[v]))
			}
		}
	}
	return out
}

// avoidUnfitHosts keeps VMs off the hosts that lack a network, a disk or the CPUs for them.
func (w *ruleWriter) avoidUnfitHosts(cluster *hwmodel.Cluster) {
	type demand struct {
		needs hwmodel.Traits
		vcpus hwmodel.Cores
	}
	var demands []demand
	members := map[demand][]hwmodel.Pattern{}
	for v, vm := range w.vms {
		if d := (demand{vm.Needs, vm.VCPUs}); vm.Unmovable == "" {
			if members[d] == nil {
				demands = append(demands, d)
			}
			members[d] = append(members[d], literal(w.labels[v]))
		}
	}
	offers := make([][]string, len(cluster.Hosts()))
	for h, host := range cluster.Hosts() {
		offers[h] = host.Offers.List()
	}
	for _, d := range demands {
		var unfit []hwmodel.Pattern
		needs := d.needs.List()
		for h, host := range cluster.Hosts() {
			lacks := slices.ContainsFunc(needs, func(trait string) bool { return !slices.Contains(offers[h], trait) })
			if lacks || host.CPUs > 0 && int(d.vcpus) > host.CPUs {
				unfit = append(unfit, literal(host.Name))
			}
		}
		if len(unfit) > 0 {
			w.add(hwmodel.Rule{Kind: hwmodel.Avoid, VMs: members[d], Hosts: unfit})
		}
	}
}

// Brackets, not backslashes: a pattern also matches the name that it spells, and the fewer such names the better.
var wildcards = strings.NewReplacer(`*`, `[*]`, `?`, `[?]`, `[`, `[[]`, `\`, `[\\]`)

// literal is the pattern for just this name.
func literal(name string) hwmodel.Pattern { return hwmodel.Pattern(wildcards.Replace(name)) }
