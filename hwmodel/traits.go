package hwmodel

import (
	"slices"
	"strings"
)

// Traits is a set of things that a VM needs or a host offers, each worded to follow
// "the host lacks", as in "bridge br0". Equal sets are equal strings.
type Traits string

// NewTraits makes a set of the given traits.
func NewTraits(traits ...string) Traits {
	return Traits(strings.Join(slices.Compact(slices.Sorted(slices.Values(traits))), "\n"))
}

// List gives the traits in order.
func (t Traits) List() []string {
	return strings.FieldsFunc(string(t), func(r rune) bool { return r == '\n' })
}

// scarceTraits holds only the needs that some host lacks, so that in a uniform cluster
// the gate has nothing to compare.
type scarceTraits struct {
	needs  [][]string        // by VM
	offers []map[string]bool // by host
}

func findScarceTraits(hosts []Host, vms []VM) scarceTraits {
	scarce := scarceTraits{needs: make([][]string, len(vms)), offers: make([]map[string]bool, len(hosts))}
	distinct := map[Traits]map[string]bool{}
	offeredBy := map[string]int{}
	for h := range hosts {
		offers := hosts[h].Offers
		if distinct[offers] == nil {
			set := map[string]bool{}
			for _, trait := range offers.List() {
				set[trait] = true
			}
			for trait := range set {
				offeredBy[trait]++
			}
			distinct[offers] = set
		}
		scarce.offers[h] = distinct[offers]
	}
	known := map[Traits][]string{}
	for v := range vms {
		needs, seen := known[vms[v].Needs]
		if !seen {
			needs = slices.DeleteFunc(vms[v].Needs.List(), func(trait string) bool { return offeredBy[trait] == len(distinct) })
			known[vms[v].Needs] = needs
		}
		scarce.needs[v] = needs
	}
	return scarce
}

func (s scarceTraits) lacking(vm VMIndex, host HostIndex) (string, bool) {
	for _, trait := range s.needs[vm] {
		if !s.offers[host][trait] {
			return trait, true
		}
	}
	return "", false
}
