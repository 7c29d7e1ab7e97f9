package wire

import (
	"time"

	"huddle/hwmodel"
)

// OrderKind is what an order asks for.
type OrderKind string

// The kinds of order.
const (
	// Migrate goes to the source, and starts a migration.
	Migrate OrderKind = "migrate"
	// Watch goes to a source that restarted, and has it watch the migration that an order of the
	// same ID started. It never starts one. An agent aborts no migration that it was not told is Huddle's.
	Watch OrderKind = "watch"
	// Welcome goes to the target once the VM runs there.
	Welcome OrderKind = "welcome"
)

// Order is the leading brain's signed instruction to one agent, which acts on each ID once.
type Order struct {
	ID   string    `json:"id"`
	Kind OrderKind `json:"kind"`
	// Host is the agent that is to act.
	Host   string       `json:"host"`
	Ticket Ticket       `json:"ticket"`
	Term   uint64       `json:"term"`
	VM     hwmodel.VMID `json:"vm"`

	// To names the target of a migration, which must be a member.
	To string `json:"to,omitempty"`
	// Bandwidth caps the bytes sent a second. Zero means no cap.
	Bandwidth hwmodel.Bytes `json:"bandwidth,omitempty"`
	// A migration is aborted once it has run for Deadline, or made no progress for Stall.
	Deadline     time.Duration `json:"deadline_ns,omitempty"`
	Stall        time.Duration `json:"stall_ns,omitempty"`
	AutoConverge bool          `json:"auto_converge,omitempty"`

	// Autostart asks a welcoming host to start the VM at boot, as its last host did.
	Autostart bool `json:"autostart,omitempty"`
}

// OrderState is how far an agent has come with an order.
type OrderState string

// The states of an order.
const (
	// Active means that the hypervisor may still be working on it.
	Active OrderState = "active"
	// Refused means that nothing was started. A message with a bad signature gets no status at all.
	Refused OrderState = "refused"
	// Ended means that the hypervisor has been seen to have no such job any more. For a migration
	// it does not say how it went: the hosts' inventories do.
	Ended OrderState = "ended"
)

// OrderStatus is an agent's word on one order.
type OrderStatus struct {
	ID    string     `json:"id"`
	State OrderState `json:"state"`
	// Error is why it was refused or aborted, or what the hypervisor's call returned.
	Error string `json:"error,omitempty"`
	// Stalled is set if the agent aborted it for its deadline or for lack of progress.
	Stalled bool `json:"stalled,omitempty"`
	// Sent and Remaining are the last progress seen. For a welcome, Sent is the whole migration's.
	Sent      hwmodel.Bytes `json:"sent,omitempty"`
	Remaining hwmodel.Bytes `json:"remaining,omitempty"`
}
