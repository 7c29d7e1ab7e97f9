package hwmodel

import (
	"fmt"
	"time"
)

// Cause is the kind of reason for which the gate refuses a move.
type Cause uint8

// The causes, each put into words by Cluster.Explain.
const (
	Allowed Cause = iota
	CannotMigrate
	Pinned
	CoolingDown
	BackingOff
	HostBarred
	KeptApart
	KeptTogether
	HostFrozen
	HostDraining
	HostBusy
	HostLacks
	TooFewCPUs
	NoMemory
	NoCores
)

// Refusal is the gate's answer.
type Refusal struct {
	Cause Cause
	// Other is the rival of a VM that is KeptApart, or a mate of one that is KeptTogether.
	Other VMIndex

	vm   VMIndex
	to   HostIndex
	rule *boundRule
}

// OK reports whether the move is allowed.
func (r Refusal) OK() bool { return r.Cause == Allowed }

// Explain puts a refusal into an operator's words.
func (c *Cluster) Explain(r Refusal) string {
	vm, host := &c.vms[r.vm], &c.hosts[r.to]
	switch r.Cause {
	case CannotMigrate:
		return fmt.Sprintf("%s cannot migrate: %s", vm.Name, vm.Unmovable)
	case Pinned:
		return fmt.Sprintf("%s is pinned by a rule", vm.Name)
	case CoolingDown:
		return fmt.Sprintf("%s is in its cooldown for another %v", vm.Name, vm.Cooldown.Round(time.Second))
	case BackingOff:
		return fmt.Sprintf("a move of %s to %s failed lately", vm.Name, host.Name)
	case HostBarred:
		return fmt.Sprintf("the rule %v keeps %s off %s", r.rule.Rule, vm.Name, host.Name)
	case KeptApart:
		return fmt.Sprintf("the rule %v keeps %s from %s on %s", r.rule.Rule, vm.Name, c.vms[r.Other].Name, host.Name)
	case KeptTogether:
		return fmt.Sprintf("a together rule keeps %s with %s", vm.Name, c.vms[r.Other].Name)
	case HostFrozen:
		return fmt.Sprintf("%s neither gives nor takes VMs: %s", host.Name, host.Frozen)
	case HostDraining:
		return host.Name + " is being drained"
	case HostBusy:
		return fmt.Sprintf("the CPUs of %s are too busy", host.Name)
	case HostLacks:
		trait, _ := c.traits.lacking(r.vm, r.to)
		return fmt.Sprintf("%s lacks %s, which %s needs", host.Name, trait, vm.Name)
	case TooFewCPUs:
		return fmt.Sprintf("%s has %d CPUs, fewer than the %d vCPUs of %s", host.Name, host.CPUs, vm.VCPUs, vm.Name)
	case NoMemory:
		return fmt.Sprintf("%s has no room for the %v of memory of %s", host.Name, vm.Memory, vm.Name)
	case NoCores:
		return fmt.Sprintf("%s has too few free cores for %s, which takes %d", host.Name, vm.Name, vm.VCPUs)
	default:
		return "allowed"
	}
}

// LacksCores is the refusal of a policy that uses fewer of a host's cores than the gate would allow.
func (c *Cluster) LacksCores(vm VMIndex, to HostIndex) Refusal {
	return Refusal{Cause: NoCores, vm: vm, to: to}
}
