package hwmodel

import "fmt"

// RuleKind says what a rule demands of the VMs that it covers.
type RuleKind string

// The kinds of rule.
const (
	Apart    RuleKind = "apart"    // no two on one host
	Together RuleKind = "together" // all on one host
	Pin      RuleKind = "pin"      // never moved
	Only     RuleKind = "only"     // may go only to Hosts
	Avoid    RuleKind = "avoid"    // may not go to Hosts
)

// Rule limits where some VMs may go.
type Rule struct {
	Kind  RuleKind  `json:"kind"            toml:"kind"`
	VMs   []Pattern `json:"vms,omitempty"   toml:"vms"`
	Hosts []Pattern `json:"hosts,omitempty" toml:"hosts,omitempty"`
}

// Validate names the key at fault in a rule that makes no sense. A rule that a VM owns may name no VMs.
func (r Rule) Validate(owned bool) (key string, err error) {
	switch r.Kind {
	case Apart, Together, Pin:
		if len(r.Hosts) > 0 {
			return "hosts", fmt.Errorf("a rule of kind %q takes no hosts", r.Kind)
		}
	case Only, Avoid:
		if len(r.Hosts) == 0 {
			return "hosts", fmt.Errorf("a rule of kind %q needs hosts", r.Kind)
		}
	default:
		return "kind", fmt.Errorf("unknown kind of rule %q; use apart, together, pin, only or avoid", r.Kind)
	}
	if len(r.VMs) == 0 && (!owned || r.Kind == Apart || r.Kind == Together) {
		return "vms", fmt.Errorf("a rule of kind %q needs vms", r.Kind)
	}
	if err := ValidatePatterns(r.VMs); err != nil {
		return "vms", err
	}
	return "hosts", ValidatePatterns(r.Hosts)
}

func (r Rule) String() string {
	text := fmt.Sprintf("%s %v", r.Kind, r.VMs)
	if len(r.Hosts) > 0 {
		text += fmt.Sprintf(" on %v", r.Hosts)
	}
	return text
}
