package wire

import (
	"net/netip"

	"huddle/hwmodel"
)

// Ack is the leading brain's signed answer to a report.
type Ack struct {
	Host string `json:"host"`
	// Ticket is that of the report. An agent ignores an Ack for another boot, or for an earlier
	// report than one already answered. One report may be answered several times.
	Ticket Ticket `json:"ticket"`
	Term   uint64 `json:"term"`
	// Stamp is opaque, at most 64 bytes, and comes back as the Echo of later reports.
	Stamp string `json:"stamp"`
	// Revision is the inventory that the brain holds, or zero. If the agent's is another, it reports at once.
	Revision uint64 `json:"revision"`
	// Batch is the last batch of traffic that the brain has counted.
	Batch uint64 `json:"batch"`
	// Forget lists ended orders whose outcome the brain has taken. The agent stops reporting them,
	// but refuses a repeat for as long as its ticket lives.
	Forget []string `json:"forget,omitempty"`
	// ReportNow asks for a report at once, for a fresh ticket or a fresh look at the host.
	ReportNow bool `json:"report_now,omitempty"`
	// Directory is set if the agent's is behind.
	Directory *DirectoryChange `json:"directory,omitempty"`
}

// DirectoryVersion names a state of the brain's list of every VM's addresses. The zero value is the empty list.
type DirectoryVersion struct {
	Epoch string `json:"epoch,omitempty"`
	Seq   uint64 `json:"seq,omitempty"`
}

// DirectoryChange leads from one version to another. If From is zero, it replaces whatever the agent
// holds. Otherwise an agent that does not hold From ignores it. No address is both added and removed.
type DirectoryChange struct {
	From    DirectoryVersion `json:"from"`
	To      DirectoryVersion `json:"to"`
	Added   Addresses        `json:"added"`
	Removed Addresses        `json:"removed"`
}

// Addresses are those at which VMs are reached. They are packed on the wire.
type Addresses struct {
	MACs []hwmodel.MAC
	IPs  []netip.Addr
}
