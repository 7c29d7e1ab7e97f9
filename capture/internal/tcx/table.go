package tcx

import (
	"net/netip"
	"sync/atomic"

	"huddle/hwmodel"
)

// A tap's table is a row of slots, then one word for bytes that have no slot. A slot is two words:
//
//	count: 19 bits of the key's hash, a guard bit, 44 bits of bytes; zero in a free slot
//	key:   zero until the program that took the slot has written it
//
// The program changes a count only by compare-and-swap, and collect takes it by swapping in zero. So
// each byte is taken exactly once, and every slot is free again at once, with no wait for the kernel.
// A program that loses a race goes on to the next slot, so a key may hold several. The hash bits stop
// a program that was overtaken by a collection from adding to the slot's next owner.
const (
	slotSize   = 2 * wordSize
	groupSlots = lineSize / slotSize
	countBits  = 44
	hashShift  = countBits + 1
	countMask  = 1<<hashShift - 1

	knownSize   = 4096 * slotSize
	unknownSize = 512 * slotSize
	otherOffset = knownSize + unknownSize
	tableSize   = otherOffset + wordSize
)

// region is a part of the table. A key tries a few of its groups, each a cache line of slots.
type region struct {
	offset, size uint32
	groups       int
}

var (
	knownRegion   = region{offset: 0, size: knownSize, groups: 8}
	unknownRegion = region{offset: knownSize, size: unknownSize, groups: 4}
)

// Sink receives a tap's counts. A destination may come more than once.
type Sink struct {
	Direct func(hwmodel.MAC, hwmodel.Bytes)
	Routed func(netip.Addr, hwmodel.Bytes)
	Other  func(hwmodel.Bytes)
}

func (d *Directory) collect(table []atomic.Uint64, sink Sink) {
	for i := 0; i < otherOffset/wordSize; i += 2 {
		count, owner := &table[i], &table[i+1]
		k := key(owner.Load())
		if k == 0 {
			continue
		}
		// The key goes first: once the count is zero, the slot may have a new owner.
		owner.Store(0)
		size := hwmodel.Bytes(count.Swap(0) & countMask)
		switch k & kindMask {
		case macKind:
			sink.Direct(k.mac(), size)
		case ipv4Kind:
			sink.Routed(k.ipv4(), size)
		default:
			if ip, known := d.ipv6[k]; known {
				sink.Routed(ip, size)
			} else {
				sink.Other(size)
			}
		}
	}
	sink.Other(hwmodel.Bytes(table[otherOffset/wordSize].Swap(0)))
}
