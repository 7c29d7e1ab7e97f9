// Package policy is the contract between the placement policies and those who run them.
package policy

import (
	"time"

	"huddle/hwmodel"
)

// Policy turns traffic and a placement into moves. It is pure: it has no clock, I/O or goroutine,
// and the same calls give the same moves. Its methods are never called concurrently.
type Policy interface {
	// Sync hands over the cluster as it is, which the policy then owns. It comes first, and again
	// whenever more than the policy's own moves may have changed: a live brain calls it every round.
	// VMs and hosts may have come, gone or been renumbered, and moves may have failed or been made
	// by hand; the policy carries what it has learned over by UUID. An error says why the policy
	// cannot run on this cluster, and names one that can. Only Sync may follow an error.
	Sync(cluster *hwmodel.Cluster) error

	// Observe takes in traffic between two different VMs that attract each other, in either
	// direction, wherever they are. Bytes is positive.
	Observe(a, b hwmodel.VMIndex, bytes hwmodel.Bytes)

	// Decide answers the traffic observed so far. It makes its steps in the cluster, through the
	// gate. Elapsed is the time since the last decision, and may be zero.
	Decide(elapsed time.Duration) Decision

	// Describe says how the policy stands with the cluster.
	Describe() Description

	// Snapshot encodes what the policy has learned, by UUID and with a format version.
	Snapshot() ([]byte, error)

	// Restore follows the first Sync of a new policy. It drops what concerns VMs that are gone.
	Restore(snapshot []byte) error
}

// Decision is what a policy does at one moment. It holds until the next call.
type Decision struct {
	// Steps are in an order in which they can safely run.
	Steps []hwmodel.Step
	// Skipped are the moves that the policy wanted and the gate refused.
	Skipped []hwmodel.Skip
}

// Description is what a policy says of itself.
type Description struct {
	// MovesFirst is set if, deciding at every row, its moves come before the row that caused them.
	MovesFirst bool
	// Note tells an operator whether the policy's guarantee holds here, and if not, what is missing.
	Note string
	// PairsDropped counts the pairs forgotten to stay within Options.MaxPairs.
	PairsDropped int64
}

// Options are the settings that policies share. The zero value gives the defaults.
type Options struct {
	// Alpha is the one cost of a move for the paper's policies. Zero means the mean over VMs.
	Alpha hwmodel.Bytes
	// K bounds a component of CREP. Zero means the smallest cores of any host.
	K hwmodel.Cores
	// MaxPairs bounds the VM pairs remembered; the lightest go first. Zero means DefaultMaxPairs.
	MaxPairs int
}

// DefaultMaxPairs is the number of VM pairs that are tracked unless the config says otherwise.
const DefaultMaxPairs = 1_000_000

// Flow is the traffic between two VMs over some span, both ways together.
type Flow struct {
	A, B  hwmodel.VMIndex
	Bytes hwmodel.Bytes
}
