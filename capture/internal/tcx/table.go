package tcx

import (
	"net/netip"
	"sync/atomic"

	"huddle/hwmodel"
)

// A tap's table is two regions of slots, then one word for bytes that have no slot. Each slot starts
// with a count, which is zero while it is free:
//
//	19 bits of mark, a guard bit, 44 bits of bytes
//
// In the known region that is all, and the mark is the destination's place in the directory. In the
// unknown region a key follows, zero until the program that took the slot has written it. There the
// mark stops a program that was overtaken by a collection from adding to the slot's next owner.
//
// The program changes a count only by compare-and-swap, and collect takes it by swapping in zero. So
// each byte is taken exactly once, and every slot is free again at once, with no wait for the kernel.
// A program that loses a race goes on to the next slot, so a destination may hold several.
const (
	countBits = 44
	markShift = countBits + 1
	countMask = 1<<markShift - 1

	// A destination tries a few groups of neighbouring slots.
	groupSlots    = 4
	knownGroups   = 8
	unknownGroups = 4

	knownSize   = 4096 * wordSize
	unknownSize = 512 * 2 * wordSize
	otherOffset = knownSize + unknownSize
	tableSize   = otherOffset + wordSize
)

// Sink receives a tap's counts. A destination may come more than once.
type Sink struct {
	Direct func(hwmodel.MAC, hwmodel.Bytes)
	Routed func(netip.Addr, hwmodel.Bytes)
	Other  func(hwmodel.Bytes)
}

func (d *Directory) collect(table []atomic.Uint64, sink Sink) {
	for i := range knownSize / wordSize {
		if table[i].Load() != 0 {
			count := table[i].Swap(0)
			d.deliver(d.keyAt(int(count>>markShift)), count, sink)
		}
	}
	for i := knownSize / wordSize; i < otherOffset/wordSize; i += 2 {
		count, owner := &table[i], &table[i+1]
		if k := key(owner.Load()); k != 0 {
			// The key goes first: once the count is zero, the slot may have a new owner.
			owner.Store(0)
			d.deliver(k, count.Swap(0), sink)
		}
	}
	sink.Other(hwmodel.Bytes(table[otherOffset/wordSize].Swap(0)))
}

func (d *Directory) deliver(to key, count uint64, sink Sink) {
	size := hwmodel.Bytes(count & countMask)
	switch kind := to & kindMask; {
	case kind == macKind:
		sink.Direct(to.mac(), size)
	case kind == ipv4Kind:
		sink.Routed(to.ipv4(), size)
	case d.ipv6[to].IsValid():
		sink.Routed(d.ipv6[to], size)
	default:
		sink.Other(size)
	}
}
