// Package tcx counts what a tap sends inside the kernel, with an eBPF program on its TCX hook.
//
// Each tap has its own program and table, and all share a directory of the VMs' addresses. Both are
// plain memory that the program and this process read and write with atomic instructions.
package tcx

import (
	"errors"
	"math/rand/v2"
	"net/netip"
	"sync/atomic"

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

// bucketShifts pick each bucket's bits from a key's hash.
var bucketShifts = [...]int32{0, 32}

// Directory holds the addresses of the cluster's VMs. It is not safe for concurrent use, nor are its taps.
type Directory struct {
	seed   seed
	memory *ebpf.Map
	view   view
	// ipv6 gives back the addresses that keys only hash.
	ipv6 map[key]netip.Addr
	// removed are in ipv6 only for the counts that have not been collected yet.
	removed map[key]struct{}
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
		ipv6: map[key]netip.Addr{}, removed: map[key]struct{}{},
	}, nil
}

// Close frees the directory.
func (d *Directory) Close() error { return errors.Join(d.view.close(), d.memory.Close()) }

// SetMAC says whether a MAC is a VM's.
func (d *Directory) SetMAC(mac hwmodel.MAC, known bool) { d.set(macKey(mac), known) }

// SetIP says whether an IP address is a VM's.
func (d *Directory) SetIP(ip netip.Addr, known bool) {
	k := d.seed.ipKey(ip)
	d.set(k, known)
	switch {
	case ip.Is4():
	case known:
		d.ipv6[k] = ip
		delete(d.removed, k)
	default:
		d.removed[k] = struct{}{}
	}
}

// Forget lets go of removed addresses. Call it once every tap has been collected.
func (d *Directory) Forget() {
	for k := range d.removed {
		delete(d.ipv6, k)
	}
	clear(d.removed)
}

// set puts a new key in the emptier of its buckets. If both are full, the key stays unknown.
func (d *Directory) set(k key, known bool) {
	var (
		best     *atomic.Uint64
		bestRoom int
	)
	hash, words := d.seed.mix(uint64(k)), d.view.words()
	for _, shift := range bucketShifts {
		bucket := words[hash>>shift&(directorySize-lineSize)/wordSize:][:bucketKeys]
		var free *atomic.Uint64
		room := 0
		for i := bucketKeys - 1; i >= 0; i-- {
			switch key(bucket[i].Load()) {
			case k:
				if !known {
					bucket[i].Store(0)
				}
				return
			case 0:
				free = &bucket[i]
				room++
			}
		}
		if room > bestRoom {
			best, bestRoom = free, room
		}
	}
	if known && best != nil {
		best.Store(uint64(k))
	}
}
