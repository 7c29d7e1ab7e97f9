package capture

import (
	"encoding/binary"
	"net/netip"
	"sync"

	"huddle/hwmodel"
)

// Each tap has room for this many destinations between two drains.
const (
	knownRoom   = 4096
	unknownRoom = 512
)

// packedMAC is a MAC as a number, which Go's maps find faster than an array.
type packedMAC uint64

func pack(mac hwmodel.MAC) packedMAC {
	return packedMAC(binary.LittleEndian.Uint32(mac[:])) | packedMAC(binary.LittleEndian.Uint16(mac[4:]))<<32
}

func (p packedMAC) unpack() hwmodel.MAC {
	var bytes [8]byte
	binary.LittleEndian.PutUint64(bytes[:], uint64(p))
	return hwmodel.MAC(bytes[:])
}

// directory holds the addresses of the cluster's VMs for the engines that count in this process.
type directory struct {
	mu   sync.RWMutex
	macs map[packedMAC]struct{}
	ips  map[netip.Addr]struct{}
}

func newDirectory() *directory {
	return &directory{macs: map[packedMAC]struct{}{}, ips: map[netip.Addr]struct{}{}}
}

func (d *directory) know(added, removed Addresses) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.set(removed, false)
	d.set(added, true)
}

func (d *directory) set(addresses Addresses, known bool) {
	for _, mac := range addresses.MACs {
		setMember(d.macs, pack(mac), known)
	}
	for _, ip := range addresses.IPs {
		setMember(d.ips, ip, known)
	}
}

func setMember[K comparable](set map[K]struct{}, key K, member bool) {
	if member {
		set[key] = struct{}{}
	} else {
		delete(set, key)
	}
}

// drained has nothing to do, since a tally holds whole addresses.
func (*directory) drained() error { return nil }

// tally is one tap's bounded table.
type tally struct {
	decoder        decoder
	known, unknown map[packedMAC]hwmodel.Bytes
	routed         map[netip.Addr]hwmodel.Bytes
	other          hwmodel.Bytes
}

func newTally() *tally {
	return &tally{
		known:   map[packedMAC]hwmodel.Bytes{},
		unknown: map[packedMAC]hwmodel.Bytes{},
		routed:  map[netip.Addr]hwmodel.Bytes{},
	}
}

// count takes a frame's headers and its whole size. The caller holds the directory's read lock.
func (t *tally) count(vms *directory, headers []byte, size hwmodel.Bytes) {
	if !t.decoder.decode(headers) || !t.attribute(vms, size) {
		t.other = t.other.Plus(size)
	}
}

func (t *tally) attribute(vms *directory, size hwmodel.Bytes) bool {
	const groupBit = 1
	mac := pack(t.decoder.destination())
	if mac&groupBit != 0 {
		return false
	}
	hasRoom := len(t.known)+len(t.routed) < knownRoom
	if _, known := vms.macs[mac]; known {
		return addBounded(t.known, mac, size, hasRoom)
	}
	ip := t.decoder.destinationIP()
	if _, known := vms.ips[ip]; known {
		return addBounded(t.routed, ip, size, hasRoom)
	}
	return addBounded(t.unknown, mac, size, len(t.unknown) < unknownRoom)
}

func addBounded[K comparable](counts map[K]hwmodel.Bytes, key K, size hwmodel.Bytes, hasRoom bool) bool {
	if !hasRoom {
		if _, present := counts[key]; !present {
			return false
		}
	}
	counts[key] += size
	return true
}

func (t *tally) moveTo(sent *Sent) {
	for _, counts := range [...]map[packedMAC]hwmodel.Bytes{t.known, t.unknown} {
		for mac, size := range counts {
			sent.addDirect(mac.unpack(), size)
		}
		clear(counts)
	}
	for ip, size := range t.routed {
		sent.addRouted(ip, size)
	}
	clear(t.routed)
	sent.Other, t.other = sent.Other.Plus(t.other), 0
}
