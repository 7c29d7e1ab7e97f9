package hwmodel

// Move sends one VM to another host.
type Move struct {
	VM       VMIndex
	From, To HostIndex
	// Reason says why, in an operator's words.
	Reason string
}

// Step is a list of moves that run one after another and belong together, such as the halves of
// a swap. Within a step, cores and together rules may bend; after it, nothing is worse than before.
type Step []Move

// Skip is a move that was wanted but not made.
type Skip struct {
	Move
	Refusal Refusal
}

// Take runs step through the gate, move by move, and makes it. If any part is refused,
// it leaves the placement as it was.
func (c *Cluster) Take(step Step, leeway Leeway) Refusal {
	refusal := c.try(step, leeway)
	if refusal.OK() {
		c.settleStep(step)
	}
	return refusal
}

// CheckStep is the answer that Take would give.
func (c *Cluster) CheckStep(step Step, leeway Leeway) Refusal {
	refusal := c.try(step, leeway)
	if refusal.OK() {
		c.undo(step)
	}
	return refusal
}

func (c *Cluster) try(step Step, leeway Leeway) Refusal {
	var ties [][2]VMIndex
	for _, move := range step {
		for _, mate := range c.book.group[move.VM] {
			if c.at[mate] == c.at[move.VM] {
				ties = append(ties, [2]VMIndex{move.VM, mate})
			}
		}
	}
	for i, move := range step {
		if refusal := c.Check(move.VM, move.To, leeway|InTransit); !refusal.OK() {
			c.undo(step[:i])
			return refusal
		}
		step[i].From = c.at[move.VM]
		c.Place(move.VM, move.To)
	}
	refusal := c.leftBent(step, ties)
	if !refusal.OK() {
		c.undo(step)
	}
	return refusal
}

func (c *Cluster) leftBent(step Step, ties [][2]VMIndex) Refusal {
	for _, move := range step {
		if c.overfilled(move.To) {
			return Refusal{Cause: NoCores, vm: move.VM, to: move.To}
		}
	}
	for _, tie := range ties {
		if c.at[tie[0]] != c.at[tie[1]] {
			return Refusal{Cause: KeptTogether, vm: tie[0], to: c.at[tie[0]], Other: tie[1]}
		}
	}
	return Refusal{}
}

func (c *Cluster) overfilled(host HostIndex) bool { return c.load[host].Cores > c.ceiling[host].Cores }

func (c *Cluster) undo(step Step) {
	for i := len(step) - 1; i >= 0; i-- {
		c.Place(step[i].VM, step[i].From)
	}
}

func (c *Cluster) settleStep(step Step) {
	for _, move := range step {
		c.Settle(move.From)
		c.Settle(move.To)
	}
}
