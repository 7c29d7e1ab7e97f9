// Package tcx counts what a tap sends inside the kernel, with an eBPF program on its TCX hook.
//
// Each tap has its own program and table, and all share a directory of the VMs' addresses. Both are
// plain memory that the program and this process read and write with atomic instructions.
package tcx

import (
	"errors"
	"math/rand/v2"
	"net/netip"

	"github.com/cilium/ebpf"

	"huddle/hwmodel"
)

// A key lives in one of two buckets, each a cache line, and never moves, so that the program finds
// it whatever is added or removed meanwhile. There is room for some 150,000 keys.
const (
	lineSize      = 64
	bucketKeys    = lineSize / wordSize
	directorySize = 2 << 20
)

// reserved keeps the place of a removed key from being used again too soon. It is of no kind.
const reserved key = 1 << kindBits

// bucketShifts pick each bucket's bits from a key's hash.
var bucketShifts = [...]int32{0, 32}

// Directory holds the addresses of the cluster's VMs. It is not safe for concurrent use, nor are its taps.
type Directory struct {
	seed   seed
	memory *ebpf.Map
	view   view
	// ipv6 gives back the addresses that keys only hash.
	ipv6 map[key]netip.Addr
	// removed has, by place, the keys to which counts that are not yet collected may still refer.
	removed map[int]key
	// leftOut has the keys for which there was no room.
	leftOut map[key]bool
	// copied is room for any tap's table.
	copied [tableSize]byte
}

// Open returns an empty directory, or the reason why this process cannot count in this kernel.
func Open() (*Directory, error) {
	if err := probe(); err != nil {
		return nil, err
	}
	d, err := newDirectory()
	if err != nil {
		return nil, err
	}
	// Should this kernel's verifier refuse the program, there is still time to choose another engine.
	table, program, err := d.load()
	if err != nil {
		return nil, errors.Join(err, d.Close())
	}
	table.Close()
	program.Close()
	return d, nil
}

func newDirectory() (*Directory, error) {
	memory, err := newMemory("huddle_known", directorySize)
	if err != nil {
		return nil, err
	}
	view, err := newView(memory)
	if err != nil {
		return nil, errors.Join(err, memory.Close())
	}
	return &Directory{
		seed: seed(rand.Uint64()), memory: memory, view: view,
		ipv6: map[key]netip.Addr{}, removed: map[int]key{}, leftOut: map[key]bool{},
	}, nil
}

// Close frees the directory.
func (d *Directory) Close() error { return errors.Join(d.view.close(), d.memory.Close()) }

// SetMAC says whether a MAC is a VM's.
func (d *Directory) SetMAC(mac hwmodel.MAC, known bool) { d.set(macKey(mac), known) }

// SetIP says whether an IP address is a VM's.
func (d *Directory) SetIP(ip netip.Addr, known bool) {
	if k := d.seed.ipKey(ip); d.set(k, known) && ip.Is6() {
		d.ipv6[k] = ip
	}
}

// Forget lets go of removed addresses. Call it once every tap has been collected.
func (d *Directory) Forget() {
	for place, k := range d.removed {
		d.view.words()[place].Store(0)
		delete(d.ipv6, k)
	}
	clear(d.removed)
}

// LeftOut counts the VMs' addresses for which there was no room.
func (d *Directory) LeftOut() int { return len(d.leftOut) }

// set reports whether the key is then in the directory. One for which there is no room stays unknown.
func (d *Directory) set(k key, known bool) bool {
	place, present := d.find(k)
	delete(d.leftOut, k)
	switch {
	case known && place < 0:
		d.leftOut[k] = true
	case present && !known:
		d.view.words()[place].Store(uint64(reserved))
		d.removed[place] = k
	case !present && known:
		d.view.words()[place].Store(uint64(k))
		delete(d.removed, place)
	}
	return known && place >= 0
}

// find returns a key's place or, if it is absent, where it belongs: where it last was, or else in
// the emptier of its buckets. That is negative if both are full.
func (d *Directory) find(k key) (place int, present bool) {
	hash, words := d.seed.mix(uint64(k)), d.view.words()
	place, mostRoom := -1, 0
	for _, shift := range bucketShifts {
		bucket := int(hash >> shift & (directorySize - lineSize) / wordSize)
		free, room := -1, 0
		for i := bucket + bucketKeys - 1; i >= bucket; i-- {
			switch held := key(words[i].Load()); {
			case held == k:
				return i, true
			case held == reserved && d.removed[i] == k:
				return i, false
			case held == 0:
				free = i
				room++
			}
		}
		if room > mostRoom {
			place, mostRoom = free, room
		}
	}
	return place, false
}

func (d *Directory) keyAt(place int) key {
	if k := key(d.view.words()[place].Load()); k != reserved {
		return k
	}
	return d.removed[place]
}
