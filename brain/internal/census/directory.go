package census

import (
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
	"strconv"

	"huddle/hwmodel"
	"huddle/internal/wire"
)

// editionsKept bounds the log of changes. An agent that is further behind gets the whole list.
const editionsKept = 256

// Directory is every VM's addresses, for the agents' capture, which gets only the changes.
// A version is a digest of the content, so a new leader need not send the list again.
type Directory struct {
	macs     addressSet[hwmodel.MAC]
	ips      addressSet[netip.Addr]
	editions []edition
	changes  map[wire.DirectoryVersion]*wire.DirectoryChange
}

// edition is a version, with the addresses that came or went since the one before.
type edition struct {
	version wire.DirectoryVersion
	toggled wire.Addresses
}

type address interface {
	comparable
	fmt.Stringer
}

type addressSet[A address] struct {
	published map[A]bool
	pending   map[A]bool
	digest    uint64
}

func newAddressSet[A address]() addressSet[A] {
	return addressSet[A]{published: map[A]bool{}, pending: map[A]bool{}}
}

func (s *addressSet[A]) set(address A, present bool) { s.pending[address] = present }

func (s *addressSet[A]) publish() (toggled []A) {
	for address, present := range s.pending {
		if present == s.published[address] {
			continue
		}
		toggled = append(toggled, address)
		sum := sha256.Sum256([]byte(address.String()))
		s.digest ^= binary.BigEndian.Uint64(sum[:])
		if present {
			s.published[address] = true
		} else {
			delete(s.published, address)
		}
	}
	if len(s.pending) > 0 {
		s.pending = map[A]bool{}
	}
	return toggled
}

// sort parts the addresses that were toggled an odd number of times by where they ended.
func (s *addressSet[A]) sort(toggled []A) (added, removed []A) {
	odd := map[A]bool{}
	for _, address := range toggled {
		odd[address] = !odd[address]
	}
	for address, changed := range odd {
		if changed && s.published[address] {
			added = append(added, address)
		} else if changed {
			removed = append(removed, address)
		}
	}
	return added, removed
}

func (s *addressSet[A]) list() []A {
	all := make([]A, 0, len(s.published))
	for address := range s.published {
		all = append(all, address)
	}
	return all
}

func newDirectory() *Directory {
	return &Directory{macs: newAddressSet[hwmodel.MAC](), ips: newAddressSet[netip.Addr](), editions: []edition{{}}}
}

// Publish makes the changes so far a new version, and reports whether there were any.
func (d *Directory) Publish() bool {
	toggled := wire.Addresses{MACs: d.macs.publish(), IPs: d.ips.publish()}
	if len(toggled.MACs)+len(toggled.IPs) == 0 {
		return false
	}
	var version wire.DirectoryVersion
	if size := len(d.macs.published) + len(d.ips.published); size > 0 {
		version = wire.DirectoryVersion{Epoch: strconv.FormatUint(d.macs.digest^d.ips.digest, 36), Seq: uint64(size)}
	}
	d.editions = append(slices.Delete(d.editions, 0, max(0, len(d.editions)-editionsKept)), edition{version, toggled})
	d.changes = map[wire.DirectoryVersion]*wire.DirectoryChange{}
	return true
}

// Since returns what an agent that holds a version lacks, or nil. The result is read-only.
func (d *Directory) Since(held wire.DirectoryVersion) *wire.DirectoryChange {
	latest := d.editions[len(d.editions)-1].version
	if held == latest || d.changes == nil {
		return nil
	}
	from := len(d.editions) - 1
	for from >= 0 && d.editions[from].version != held {
		from--
	}
	if from < 0 {
		held = wire.DirectoryVersion{}
	}
	if d.changes[held] != nil {
		return d.changes[held]
	}
	change := &wire.DirectoryChange{From: held, To: latest}
	if held == (wire.DirectoryVersion{}) {
		change.Added = wire.Addresses{MACs: d.macs.list(), IPs: d.ips.list()}
	} else {
		var toggled wire.Addresses
		for _, e := range d.editions[from+1:] {
			toggled.MACs = append(toggled.MACs, e.toggled.MACs...)
			toggled.IPs = append(toggled.IPs, e.toggled.IPs...)
		}
		change.Added.MACs, change.Removed.MACs = d.macs.sort(toggled.MACs)
		change.Added.IPs, change.Removed.IPs = d.ips.sort(toggled.IPs)
	}
	d.changes[held] = change
	return change
}
