package agent

import (
	"net/netip"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/wire"
)

// directory is the agent's copy of the brain's list of every VM's addresses.
type directory struct {
	version wire.DirectoryVersion
	macs    addressSet[hwmodel.MAC]
	ips     addressSet[netip.Addr]
}

type addressSet[A comparable] map[A]bool

func (d *directory) apply(change *wire.DirectoryChange, engine capture.Engine) {
	whole := change.From == wire.DirectoryVersion{}
	if !whole && change.From != d.version {
		return
	}
	var added, removed capture.Addresses
	added.MACs, removed.MACs = d.macs.apply(whole, change.Added.MACs, change.Removed.MACs)
	added.IPs, removed.IPs = d.ips.apply(whole, change.Added.IPs, change.Removed.IPs)
	d.version = change.To
	engine.Know(added, removed)
}

// apply returns what really came and went.
func (s *addressSet[A]) apply(whole bool, add, remove []A) (added, removed []A) {
	old := *s
	if whole || old == nil {
		*s = make(addressSet[A], len(add))
	}
	// Growing this for a whole cluster would set the agent's peak of memory.
	added = make([]A, 0, max(len(add)-len(old), 0))
	for _, address := range add {
		if !old[address] && !(*s)[address] {
			added = append(added, address)
		}
		(*s)[address] = true
	}
	if whole {
		for address := range old {
			if !(*s)[address] {
				removed = append(removed, address)
			}
		}
		return added, removed
	}
	for _, address := range remove {
		if (*s)[address] {
			removed = append(removed, address)
			delete(*s, address)
		}
	}
	return added, removed
}
