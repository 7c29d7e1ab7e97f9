package api

import (
	"time"

	"huddle/hwmodel"
)

// Plan is the net way from the real placement to the one that the policy wants.
type Plan struct {
	// ID changes whenever the moves that wait for approval do.
	ID   string `json:"id"`
	Mode Mode   `json:"mode"`
	// NeedsApproval is set while moves wait for it. They are dropped at Expires.
	NeedsApproval bool      `json:"needs_approval"`
	Expires       time.Time `json:"expires,omitzero"`
	// Moves are in an order in which they can run, those under way first.
	Moves []Move `json:"moves"`
	// Skipped are moves that were wanted lately but not allowed, each with its Detail.
	Skipped []Move `json:"skipped"`

	Saving         Rate          `json:"saving_rate"`
	CostBytes      hwmodel.Bytes `json:"cost_bytes"`
	PaybackSeconds float64       `json:"payback_seconds,omitempty"`
}

// MoveState is how far a move has come.
type MoveState string

// The states of a move. Those from Done on appear in the history.
const (
	Planned MoveState = "planned"
	Running MoveState = "running"
	// InDoubt means that the hosts do not show where the VM will run. Huddle leaves it alone.
	InDoubt MoveState = "in-doubt"
	Skipped MoveState = "skipped"

	Done MoveState = "done"
	// Failed means that the VM is still on its source.
	Failed MoveState = "failed"
	// Gone means that the VM was stopped, or moved elsewhere, by someone else meanwhile.
	Gone MoveState = "gone"
	// Printed is a move of a dry run.
	Printed MoveState = "dry-run"
)

// Move is one migration: planned, under way or ended.
type Move struct {
	ID    string       `json:"id,omitempty"`
	VM    string       `json:"vm"`
	UUID  hwmodel.VMID `json:"uuid"`
	From  string       `json:"from"`
	To    string       `json:"to"`
	State MoveState    `json:"state"`
	// Step is shared by moves that run one after another and belong together, as in a swap.
	Step   int    `json:"step,omitempty"`
	Reason string `json:"reason"`
	// Detail says what it waits for, or why it failed or was skipped.
	Detail string `json:"detail,omitempty"`

	// Saving is this move's share of the fall in cross-host traffic. It is not positive for a move that
	// only makes room.
	Saving Rate `json:"saving_rate"`
	// CostBytes is the predicted cost, and SentBytes what the migration has really sent.
	CostBytes hwmodel.Bytes `json:"cost_bytes"`
	SentBytes hwmodel.Bytes `json:"sent_bytes,omitempty"`
	// PaybackSeconds is for the move with those that it depends on. It is absent if they save nothing.
	PaybackSeconds float64 `json:"payback_seconds,omitempty"`
	// Progress runs from 0 to 1 while it is under way.
	Progress float64 `json:"progress,omitempty"`

	Started time.Time `json:"started,omitzero"`
	Ended   time.Time `json:"ended,omitzero"`
}

// Drain is how a host is to be emptied.
type Drain struct {
	Host string `json:"host"`
	Mode Mode   `json:"mode"`
	// Moves take VMs off the host.
	Moves []Move `json:"moves"`
	// Stuck are the VMs that cannot leave.
	Stuck []Stuck `json:"stuck"`
}

// Stuck is a VM that cannot leave a host.
type Stuck struct {
	VM     string `json:"vm"`
	Reason string `json:"reason"`
}
