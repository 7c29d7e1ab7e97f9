package wire

import (
	"net/netip"
	"time"

	"huddle/hwmodel"
)

// TicketLife is how long, by the agent's own clock, an order may quote a report's ticket. It is
// shorter than a leader's lease, so what a frozen leader sends on waking is stale.
const TicketLife = 5 * time.Second

// Ticket names one report. Orders and acks quote it, so staleness needs no shared clock.
type Ticket struct {
	// Boot is random, and new each time that the agent starts.
	Boot string `json:"boot"`
	// Seq rises with each report, from 1.
	Seq uint64 `json:"seq"`
}

// Report is an agent's view of its host. It goes to every brain: at each interval, at once when
// the inventory or an order's state changes or a brain appears, and when an Ack asks.
//
// The agent reads its orders' states first and the inventory afterwards. So an order that is shown
// as ended, or that can no longer be accepted, cannot change the inventory any further.
type Report struct {
	Host   string `json:"host"`
	Ticket Ticket `json:"ticket"`
	// OrdersFrom is the lowest Seq that an order may still quote. An order that quotes a lower one,
	// or another boot, and is not in Orders, never will be.
	OrdersFrom uint64 `json:"orders_from"`
	// Echo is the Stamp of the last Ack that the agent took before it read its orders and inventory.
	// It proves to the brain, by the brain's own clock, how recent the report is at least.
	Echo string `json:"echo,omitempty"`
	// Term is the highest term of which the agent has heard.
	Term uint64 `json:"term"`
	// Interval is the time until the next report, at the latest.
	Interval time.Duration `json:"interval_ns"`
	// RefusesOrders says why the agent takes no orders. It is empty for one that does.
	RefusesOrders string `json:"refuses_orders,omitempty"`
	// Fault says why the hypervisor could not be read. The inventory is then an old one, or missing.
	Fault string `json:"fault,omitempty"`
	// Brains has the Group of each brain that the agent sees.
	Brains []string `json:"brains,omitempty"`
	// Busy is the share of the host's CPU time that is in use.
	Busy float64 `json:"busy"`

	// Revision rises with each change of the inventory, from 1. Inventory is left out once an Ack
	// has confirmed that revision.
	Revision  uint64     `json:"revision"`
	Inventory *Inventory `json:"inventory,omitempty"`

	Traffic *Traffic `json:"traffic,omitempty"`
	Capture Capture  `json:"capture"`
	// Directory is the version of the brain's directory that the agent holds.
	Directory DirectoryVersion `json:"directory"`
	// Orders has each order that this boot has seen, until an Ack says to forget it.
	Orders []OrderStatus `json:"orders,omitempty"`
}

// Inventory is a host and its active VMs.
type Inventory struct {
	CPUs       int           `json:"cpus"`
	Cores      hwmodel.Cores `json:"cores"`
	SpareCores hwmodel.Cores `json:"spare_cores"`
	// Memory is what VMs may take: the host's, less its reserve.
	Memory hwmodel.Bytes  `json:"memory"`
	Offers hwmodel.Traits `json:"offers,omitempty"`
	VMs    []VM           `json:"vms"`
}

// VMState is what a VM is doing on one host. The values are those of migrate.State.
type VMState string

// The states of a VM.
const (
	Running  VMState = "running"
	Paused   VMState = "paused"
	Outgoing VMState = "outgoing"
	Incoming VMState = "incoming"
	Stranded VMState = "stranded"
)

// VM is an active VM on one host.
type VM struct {
	ID        hwmodel.VMID   `json:"id"`
	Name      string         `json:"name"`
	VCPUs     hwmodel.Cores  `json:"vcpus"`
	Memory    hwmodel.Bytes  `json:"memory"`
	State     VMState        `json:"state"`
	MACs      []hwmodel.MAC  `json:"macs,omitempty"`
	IPs       []netip.Addr   `json:"ips,omitempty"`
	Autostart bool           `json:"autostart,omitempty"`
	Tenant    string         `json:"tenant,omitempty"`
	Rules     []hwmodel.Rule `json:"rules,omitempty"`
	Needs     hwmodel.Traits `json:"needs,omitempty"`
	Unmovable string         `json:"unmovable,omitempty"`
	// Blind says, for each NIC whose traffic is not seen, which it is and why.
	Blind []string `json:"blind,omitempty"`
}

// Traffic is one batch of counts. The agent repeats a batch unchanged until an Ack confirms it, and
// meanwhile gathers the next. The brain counts each batch of a boot once.
type Traffic struct {
	// Batch rises by one, from 1.
	Batch uint64 `json:"batch"`
	// Span is the time over which it was gathered, by the agent's clock.
	Span    time.Duration `json:"span_ns"`
	Senders []Sender      `json:"senders"`
}

// Sender is what one VM sent.
type Sender struct {
	VM     hwmodel.VMID  `json:"vm"`
	Direct MACCounts     `json:"direct,omitempty"`
	Routed []RoutedCount `json:"routed,omitempty"`
	// Other is what has no destination that could attract.
	Other hwmodel.Bytes `json:"other,omitempty"`
}

// MACCounts is the bulk of a report, so it is packed into one string on the wire.
type MACCounts []MACCount

// MACCount is the bytes sent to one MAC address.
type MACCount struct {
	To    hwmodel.MAC
	Bytes hwmodel.Bytes
}

// RoutedCount is the bytes sent to one IP address through a router.
type RoutedCount struct {
	To    netip.Addr    `json:"to"`
	Bytes hwmodel.Bytes `json:"bytes"`
}

// Capture is how the counting goes.
type Capture struct {
	Engine string `json:"engine"`
	// Fallback says why the engine is not the preferred one.
	Fallback string `json:"fallback,omitempty"`
	// DroppedFrames counts, since the boot, those that the kernel lost before they were counted.
	DroppedFrames uint64 `json:"dropped_frames,omitempty"`
}
