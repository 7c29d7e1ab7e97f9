package census

import (
	"slices"
	"time"

	"huddle/internal/wire"
)

// Host is what is known of one agent and its hypervisor.
type Host struct {
	Name string
	// Members has more than one entry if two hosts share the name.
	Members []wire.Member
	// Inventory is never nil, and never changed in place.
	Inventory *wire.Inventory
	// Described is set once there has been an inventory.
	Described bool
	// Report is the latest, without its inventory and traffic.
	Report wire.Report
	Heard  time.Time
	// AsOf is a time at which or after which the host was as Inventory and Report.Orders show it.
	// It is zero until a report has proved that, and while the latest does not.
	AsOf time.Time

	revision uint64
	// echoed is the latest stamp that the present boot has echoed.
	echoed time.Time
	known  time.Time
	// batches has the last batch counted of each recent boot, oldest first.
	batches []Batch
}

// Batch names a batch of traffic.
type Batch struct {
	Boot   string `json:"boot"`
	Number uint64 `json:"number"`
}

// Patience is how long a host may go unheard: three reports, and a little for their way.
func (h *Host) Patience() time.Duration { return 3*h.Report.Interval + wire.TicketLife }

// Silent reports whether the host's agent is out of touch.
func (h *Host) Silent(now time.Time) bool {
	return len(h.Members) == 0 || h.Heard.IsZero() || now.Sub(h.Heard) > h.Patience()
}

// Unsure says why the host's inventory cannot be relied on. It is empty if it can.
func (h *Host) Unsure(now time.Time) string {
	switch {
	case len(h.Members) > 1:
		return "two hosts have this name"
	case len(h.Members) == 0:
		return "its agent is not in the cluster"
	case h.Heard.IsZero():
		return "its agent has not reported yet"
	case h.Silent(now):
		return "its agent has stopped reporting"
	case h.Report.Fault != "":
		return h.Report.Fault
	case h.AsOf.IsZero() || now.Sub(h.AsOf) > 2*h.Patience():
		return "its agent has not taken this brain's answer; if that lasts, check that it has the brain's public key"
	default:
		return ""
	}
}

// Order returns what the latest report says of an order.
func (h *Host) Order(id string) (wire.OrderStatus, bool) {
	for _, status := range h.Report.Orders {
		if status.ID == id {
			return status, true
		}
	}
	return wire.OrderStatus{}, false
}

// Held says which inventory and which batch of a boot need not be sent again.
func (h *Host) Held(boot string) (revision, batch uint64) {
	if boot == h.Report.Ticket.Boot {
		revision = h.revision
	}
	for _, counted := range h.batches {
		if counted.Boot == boot {
			batch = counted.Number
		}
	}
	return revision, batch
}

// Count reports whether a batch is new, and from then on that it is not.
func (h *Host) Count(batch Batch) bool {
	const bootsKept = 8
	if _, last := h.Held(batch.Boot); batch.Number <= last {
		return false
	}
	others := slices.DeleteFunc(slices.Clone(h.batches), func(b Batch) bool { return b.Boot == batch.Boot })
	h.batches = slices.Concat(others[max(0, len(others)-bootsKept+1):], []Batch{batch})
	return true
}

// Accept takes in a report from host, unless it is a repeat or has been overtaken. It reports
// whether the inventory changed.
func (c *Census) Accept(host *Host, report *wire.Report, now time.Time) (changed bool) {
	echoed := c.dated(report.Echo, now)
	if report.Ticket.Boot != host.Report.Ticket.Boot {
		// Boots have no order of their own. The one that echoes the later stamp is the one alive.
		if !host.echoed.IsZero() && !echoed.After(host.echoed) {
			return false
		}
		host.revision = 0
	} else if report.Ticket.Seq <= host.Report.Ticket.Seq {
		return false
	}
	host.Report = *report
	host.Report.Inventory, host.Report.Traffic = nil, nil
	host.Heard, host.known = now, now
	if echoed.After(host.echoed) {
		host.echoed = echoed
	}
	if changed = report.Inventory != nil && report.Revision != host.revision; changed {
		host.revision = report.Revision
		c.setInventory(host, report.Inventory, now)
	}
	host.AsOf = time.Time{}
	if report.Fault == "" && host.Described && report.Revision == host.revision {
		host.AsOf = echoed
	}
	return changed
}

// SavedHost is what outlives a brain.
type SavedHost struct {
	Name      string         `json:"name"`
	Inventory wire.Inventory `json:"inventory"`
	Batches   []Batch        `json:"batches"`
	Known     time.Time      `json:"known"`
}

// Save returns values that another goroutine may read.
func (c *Census) Save() []SavedHost {
	var saved []SavedHost
	for _, host := range c.Hosts() {
		if host.Described {
			saved = append(saved, SavedHost{host.Name, *host.Inventory, host.batches, host.known})
		}
	}
	return saved
}

// Restore brings hosts back as silent ones, so that what was learned of their VMs waits for them.
func (c *Census) Restore(saved []SavedHost, now time.Time) {
	for _, s := range slices.SortedStableFunc(slices.Values(saved), func(a, b SavedHost) int { return a.Known.Compare(b.Known) }) {
		host := c.host(s.Name, s.Known)
		host.batches = s.Batches
		c.setInventory(host, &s.Inventory, now)
	}
	c.moved, c.tenantChanged, c.restored = nil, false, c.sightings
}
