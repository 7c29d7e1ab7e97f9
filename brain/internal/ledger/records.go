package ledger

import (
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/wire"
)

// State is what concerns the whole cluster.
type State struct {
	Mode     api.Mode `json:"mode"`
	Paused   bool     `json:"paused,omitempty"`
	Draining []string `json:"draining,omitempty"`
	// Failures counts those since the last success. Too many stop all moves until RestUntil.
	Failures  int       `json:"failures,omitempty"`
	RestUntil time.Time `json:"rest_until,omitzero"`
	// Starts has the time of each migration of the last hour.
	Starts []time.Time `json:"starts,omitempty"`
	// Serial is the last number given to a wish, a task or a move.
	Serial int64 `json:"serial"`

	Planned        int64         `json:"planned"`
	Done           int64         `json:"done"`
	Failed         int64         `json:"failed"`
	MigrationBytes hwmodel.Bytes `json:"migration_bytes"`
	// DryRunBytes is what the moves of a dry run would have sent.
	DryRunBytes hwmodel.Bytes `json:"dry_run_bytes"`
}

// Note is what the brain remembers of a VM that it has moved or wants to.
type Note struct {
	Wish *Wish `json:"wish,omitempty"`
	// Home is where it would be had Huddle left it alone, and PutOn where Huddle last put it.
	Home  string `json:"home,omitempty"`
	PutOn string `json:"put_on,omitempty"`

	Cooldown Cooldown `json:"cooldown,omitzero"`
	// DryRunCooldown follows the moves that were only printed.
	DryRunCooldown Cooldown `json:"dry_run_cooldown,omitzero"`
	// Backoffs are by target.
	Backoffs map[string]Backoff `json:"backoffs,omitempty"`

	// SentShare is the bytes that its migrations sent, as a share of its memory. Zero means unknown.
	SentShare float64 `json:"sent_share,omitempty"`
	// Stalls counts the migrations since its last success that did not converge.
	Stalls int `json:"stalls,omitempty"`
}

// Cooldown keeps a VM still after a move. Streak counts the moves that came in quick succession.
type Cooldown struct {
	Until  time.Time `json:"until"`
	Streak int       `json:"streak"`
}

// Backoff keeps a VM from a target to which its moves failed.
type Backoff struct {
	Until    time.Time `json:"until"`
	Failures int       `json:"failures"`
}

// Consent is how far a wish has come in approve mode.
type Consent string

// The stages of consent.
const (
	// Queued waits for the plan that is on offer to be approved or to expire.
	Queued Consent = "queued"
	// Offered also marks, in automatic mode, what a dry run has shown.
	Offered  Consent = "offered"
	Approved Consent = "approved"
)

// Wish is where the policy, or a drain, wants a VM.
type Wish struct {
	Serial int64 `json:"serial"`
	// From is where the VM really was when the wish was made.
	From     string    `json:"from"`
	To       string    `json:"to"`
	Reason   string    `json:"reason"`
	Drain    bool      `json:"drain,omitempty"`
	Consent  Consent   `json:"consent"`
	Since    time.Time `json:"since"`
	Attempts int       `json:"attempts,omitempty"`
	// PaybackSeconds is what was expected when the wish was made.
	PaybackSeconds float64 `json:"payback_seconds,omitempty"`
	// Grounds is a digest of the settings under which it was made.
	Grounds string `json:"grounds,omitempty"`
}

// Task is a step that has begun. It lasts until nothing that it bent is left bent.
type Task struct {
	Serial int64      `json:"serial"`
	Moves  []api.Move `json:"moves"`
	// Before is the load of each of its hosts when it began.
	Before map[string]Load `json:"before"`
	// Parties are the VMs in it that together rules held on one host.
	Parties [][]hwmodel.VMID `json:"parties,omitempty"`
	Drain   bool             `json:"drain,omitempty"`

	// Started and Failures count its migrations. Backward is set while it is being taken back.
	Started  int       `json:"started,omitempty"`
	Failures int       `json:"failures,omitempty"`
	Backward bool      `json:"backward,omitempty"`
	RetryAt  time.Time `json:"retry_at,omitzero"`
	// LastEnded is when its last move ended, or else when it began.
	LastEnded time.Time `json:"last_ended"`
}

// Load is a host's cores and memory in use.
type Load struct {
	Cores  hwmodel.Cores `json:"cores"`
	Memory hwmodel.Bytes `json:"memory"`
}

// Move is one migration, from before its order is sent until it drops out of the history.
type Move struct {
	api.Move
	Serial int64 `json:"serial"`
	Task   int64 `json:"task,omitempty"`
	// Ticket is the one that its order quoted.
	Ticket    wire.Ticket `json:"ticket,omitzero"`
	Autostart bool        `json:"autostart,omitempty"`
	// Welcomes counts the orders to its target to finish the job. It is zero when none is due.
	Welcomes int `json:"welcomes,omitempty"`
}

// Open reports whether the hosts have yet to show how the move ended.
func (m *Move) Open() bool { return m.State == api.Running || m.State == api.InDoubt }
