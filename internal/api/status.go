package api

import (
	"time"

	"huddle/hwmodel"
)

// Mode says who decides that a planned move runs.
type Mode string

// The modes.
const (
	DryRun    Mode = "dry-run"
	Approve   Mode = "approve"
	Automatic Mode = "automatic"
)

// Rate is bytes a second.
type Rate float64

func (r Rate) String() string { return hwmodel.Bytes(r).String() + "/s" }

// Status is a brain's state at a glance. A standby fills in only the fields up to Holds.
type Status struct {
	Brain   string `json:"brain"`
	Release string `json:"release"`
	Leading bool   `json:"leading"`
	Leader  string `json:"leader,omitempty"`
	Mode    Mode   `json:"mode"`
	Policy  string `json:"policy"`
	// Holds are the reasons, the mode aside, why no move can start now.
	Holds []string `json:"holds"`

	Term uint64 `json:"term"`
	// PolicyNote says whether the policy's guarantee holds.
	PolicyNote string  `json:"policy_note,omitempty"`
	Paused     bool    `json:"paused"`
	Alerts     []Alert `json:"alerts"`
	Traffic    Traffic `json:"traffic"`
	Moves      Moves   `json:"moves"`
	Hosts      []Host  `json:"hosts"`
	VMs        int     `json:"vms"`

	Pairs        int   `json:"pairs"`
	PairLimit    int   `json:"pair_limit"`
	PairsDropped int64 `json:"pairs_dropped"`
	// Decisions counts the policy's rounds, and DecisionSeconds is how long the last one took.
	Decisions       int64   `json:"decisions"`
	DecisionSeconds float64 `json:"decision_seconds"`
}

// AlertKind is one of a fixed set, fit to be a metric's label.
type AlertKind string

// The kinds of alert.
const (
	AlertInDoubt       AlertKind = "in-doubt"
	AlertFailures      AlertKind = "failures"
	AlertStore         AlertKind = "store"
	AlertSilentHost    AlertKind = "silent-host"
	AlertDuplicateHost AlertKind = "duplicate-host"
	AlertDuplicateMAC  AlertKind = "duplicate-mac"
	AlertSecondBrain   AlertKind = "second-brain"
	AlertIncompatible  AlertKind = "incompatible-peer"
	AlertBrokenRule    AlertKind = "broken-rule"
	AlertUnmatched     AlertKind = "unmatched-pattern"
	AlertUnseen        AlertKind = "unseen-traffic"
	AlertDrain         AlertKind = "drain"
	AlertPolicy        AlertKind = "policy"
	AlertBehind        AlertKind = "behind"
	AlertPairLimit     AlertKind = "pair-limit"
	AlertRecording     AlertKind = "recording"
)

// AlertKinds lists every kind.
var AlertKinds = []AlertKind{
	AlertInDoubt, AlertFailures, AlertStore, AlertSilentHost, AlertDuplicateHost, AlertDuplicateMAC,
	AlertSecondBrain, AlertIncompatible, AlertBrokenRule, AlertUnmatched, AlertUnseen, AlertDrain,
	AlertPolicy, AlertBehind, AlertPairLimit, AlertRecording,
}

// Alert is something that an operator should know. It lasts as long as its cause.
type Alert struct {
	Kind    AlertKind `json:"kind"`
	Message string    `json:"message"`
}

// Traffic is the traffic between VMs.
type Traffic struct {
	CrossHost Rate `json:"cross_host_rate"`
	SameHost  Rate `json:"same_host_rate"`
	// Planned is what CrossHost would be once the plan has run.
	Planned Rate `json:"planned_rate"`
	// Baseline is what CrossHost would be had Huddle moved nothing.
	Baseline Rate `json:"baseline_rate"`
	// Routed goes through a router. It is in the rates above only if the config lets it attract.
	Routed Rate `json:"routed_rate"`

	CapturedBytes hwmodel.Bytes `json:"captured_bytes"`
	// MigrationBytes were sent by Huddle's migrations, failed ones included.
	MigrationBytes hwmodel.Bytes `json:"migration_bytes"`
	// SavedBytes is the saving against the baseline, less MigrationBytes. It can be negative.
	SavedBytes hwmodel.Bytes `json:"saved_bytes"`
	// DryRunSavedBytes is the same for the moves that a dry run only printed.
	DryRunSavedBytes hwmodel.Bytes `json:"dry_run_saved_bytes"`
}

// Moves counts moves. Planned, Done and Failed only ever rise.
type Moves struct {
	Planned int64 `json:"planned"`
	Done    int64 `json:"done"`
	Failed  int64 `json:"failed"`
	Waiting int   `json:"waiting"`
	Running int   `json:"running"`
}

// HostState says whether a host takes part.
type HostState string

// The states of a host.
const (
	HostReady    HostState = "ready"
	HostBusy     HostState = "busy"
	HostDraining HostState = "draining"
	// HostFrozen neither gives nor takes VMs; its Note says why.
	HostFrozen HostState = "frozen"
	HostSilent HostState = "silent"
)

// Host is one hypervisor.
type Host struct {
	Name       string        `json:"name"`
	State      HostState     `json:"state"`
	Note       string        `json:"note,omitempty"`
	VMs        int           `json:"vms"`
	Cores      hwmodel.Cores `json:"cores"`
	SpareCores hwmodel.Cores `json:"spare_cores"`
	UsedCores  hwmodel.Cores `json:"used_cores"`
	Memory     hwmodel.Bytes `json:"memory_bytes"`
	UsedMemory hwmodel.Bytes `json:"used_memory_bytes"`
	CPUBusy    float64       `json:"cpu_busy"`
	Engine     string        `json:"engine"`
	// EngineNote says why the engine is not the preferred one.
	EngineNote    string    `json:"engine_note,omitempty"`
	DroppedFrames uint64    `json:"dropped_frames"`
	LastReport    time.Time `json:"last_report,omitzero"`
}
