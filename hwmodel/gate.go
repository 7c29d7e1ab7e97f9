package hwmodel

import "slices"

// Leeway names what the gate may overlook. Flags combine.
type Leeway uint8

// Strict overlooks nothing: the move must be fine as a step of its own.
const Strict Leeway = 0

const (
	// overfill lets this one VM exceed the target's cores, as the first half of a swap does.
	overfill Leeway = 1 << iota
	// Partway lets a VM leave ahead of the rest of its together group.
	Partway
	// Unpaced overlooks what only paces moves (cooldowns, back-offs, a busy or draining target),
	// so that a step left half done can be finished or taken back.
	Unpaced
	// AnyRoom overlooks what a host has free. It is for searches that weigh room themselves.
	AnyRoom
	// AnyCompany overlooks apart rules. It is for searches that would also move the rival.
	AnyCompany

	// InTransit is all that may bend within a step.
	InTransit = overfill | Partway
)

// Check is the one gate: it says why vm may not go to the given host, or returns a Refusal that is OK.
// It allocates nothing.
func (c *Cluster) Check(vm VMIndex, to HostIndex, leeway Leeway) Refusal {
	refusal := Refusal{vm: vm, to: to}
	if c.at[vm] != to {
		refusal.Cause = c.checkVM(&refusal, leeway)
		if refusal.OK() {
			refusal.Cause = c.checkRules(&refusal, leeway)
		}
		if refusal.OK() {
			refusal.Cause = c.checkTarget(&refusal, leeway)
		}
	}
	return refusal
}

// Movable is the part of Check that holds whatever the target.
func (c *Cluster) Movable(vm VMIndex) Refusal {
	refusal := Refusal{vm: vm, to: c.at[vm]}
	refusal.Cause = c.checkVM(&refusal, Strict)
	return refusal
}

func (c *Cluster) checkVM(r *Refusal, leeway Leeway) Cause {
	vm, source := &c.vms[r.vm], &c.hosts[c.at[r.vm]]
	for _, rule := range c.book.of[r.vm] {
		if rule.Kind == Pin {
			return Pinned
		}
	}
	switch {
	case vm.Unmovable != "":
		return CannotMigrate
	case source.Frozen != "":
		r.to = c.at[r.vm]
		return HostFrozen
	case vm.Cooldown > 0 && !source.Draining && leeway&Unpaced == 0:
		return CoolingDown
	}
	return Allowed
}

func (c *Cluster) checkRules(r *Refusal, leeway Leeway) Cause {
	for _, rule := range c.book.of[r.vm] {
		r.rule = rule
		if rule.bars(r.to) {
			return HostBarred
		}
		if rule.Kind != Apart || leeway&AnyCompany != 0 {
			continue
		}
		for _, present := range [...][]VMIndex{c.guests[r.to], c.reserved[r.to]} {
			for _, other := range present {
				if other != r.vm && rule.covers(other) {
					r.Other = other
					return KeptApart
				}
			}
		}
	}
	if leeway&Partway == 0 {
		for _, other := range c.book.group[r.vm] {
			if other != r.vm && c.at[other] == c.at[r.vm] {
				r.Other = other
				return KeptTogether
			}
		}
	}
	return Allowed
}

func (c *Cluster) checkTarget(r *Refusal, leeway Leeway) Cause {
	vm, host := &c.vms[r.vm], &c.hosts[r.to]
	_, lacks := c.traits.lacking(r.vm, r.to)
	paced := leeway&Unpaced == 0
	switch {
	case host.Frozen != "":
		return HostFrozen
	case lacks:
		return HostLacks
	case host.CPUs > 0 && int(vm.VCPUs) > host.CPUs:
		return TooFewCPUs
	case paced && host.Draining:
		return HostDraining
	case paced && host.Busy:
		return HostBusy
	case paced && slices.Contains(vm.BackedOff, host.Name):
		return BackingOff
	case paced && vm.VCPUs > host.Cores+host.SpareCores:
		// The ceiling of a host that is over its limit would let it in. The same goes for memory, below.
		return NoCores
	case leeway&AnyRoom != 0:
		return Allowed
	}
	load, ceiling := c.load[r.to], c.ceiling[r.to]
	if vm.Memory > ceiling.Memory-load.Memory || paced && vm.Memory > host.Memory {
		return NoMemory
	}
	if leeway&overfill == 0 {
		load.Cores += vm.VCPUs
	}
	if load.Cores > ceiling.Cores {
		return NoCores
	}
	return Allowed
}
