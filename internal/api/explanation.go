package api

import "huddle/hwmodel"

// Explanation says why a VM is where it is.
type Explanation struct {
	VM VM `json:"vm"`
	// Peers are those that it talks to most, heaviest first.
	Peers []Peer   `json:"peers"`
	Rules []string `json:"rules"`
	// Blind names each NIC whose traffic is not seen, and why.
	Blind []string `json:"blind"`

	// BestHost is where most of its traffic would stay off the network.
	BestHost       string        `json:"best_host"`
	Saving         Rate          `json:"saving_rate"`
	CostBytes      hwmodel.Bytes `json:"cost_bytes"`
	PaybackSeconds float64       `json:"payback_seconds,omitempty"`
	// Verdict is why it is not there, and Why says so in a sentence.
	Verdict Verdict `json:"verdict"`
	Why     string  `json:"why"`
}

// Peer is a VM that another talks to.
type Peer struct {
	UUID hwmodel.VMID `json:"uuid"`
	Name string       `json:"name"`
	Host string       `json:"host"`
	Rate Rate         `json:"rate"`
	// OtherTenant is set if this traffic attracts nothing.
	OtherTenant bool `json:"other_tenant,omitempty"`
}

// Verdict is the kind of reason for which a VM is not on its best host.
type Verdict string

// The verdicts.
const (
	WellPlaced     Verdict = "well-placed"
	MovePlanned    Verdict = "planned"
	SavingTooSmall Verdict = "saving-too-small"
	NoRoom         Verdict = "no-room"
	Ruled          Verdict = "rule"
	Cooldown       Verdict = "cooldown"
	CannotMigrate  Verdict = "cannot-migrate"
	// HostUnavailable means that one of the two hosts is silent, draining or busy.
	HostUnavailable Verdict = "host-unavailable"
)
