package paper

import (
	"encoding/binary"
	"errors"
	"fmt"
	"slices"

	"huddle/hwmodel"
)

// snapshotVersion leads every snapshot. The rest of version 1 is unsigned varints, where a text or
// a list starts with its length and a VM is its place in the list of UUIDs:
//
//	policy's name, α, UUIDs, components (each a list of VMs), edges (each VM, VM, weight)
const snapshotVersion = 1

var errDamaged = errors.New("the policy's snapshot is damaged")

// Learned is all that one of the paper's policies knows.
type Learned struct {
	Alpha      hwmodel.Bytes
	Components [][]hwmodel.VMIndex
	Edges      []Edge
}

// Encode makes the snapshot of the named policy. It reorders the edges.
func (l Learned) Encode(name string, cluster *hwmodel.Cluster) []byte {
	var out []byte
	number := func(n int64) { out = binary.AppendUvarint(out, uint64(n)) }
	text := func(s string) {
		number(int64(len(s)))
		out = append(out, s...)
	}
	number(snapshotVersion)
	text(name)
	number(int64(l.Alpha))
	number(int64(len(cluster.VMs())))
	for v := range cluster.VMs() {
		text(string(cluster.VMs()[v].ID))
	}
	number(int64(len(l.Components)))
	for _, members := range l.Components {
		number(int64(len(members)))
		for _, vm := range members {
			number(int64(vm))
		}
	}
	slices.SortFunc(l.Edges, byPair)
	number(int64(len(l.Edges)))
	for _, edge := range l.Edges {
		number(int64(edge.Pair[0]))
		number(int64(edge.Pair[1]))
		number(int64(edge.Weight))
	}
	return out
}

// Decode reads the named policy's snapshot, less what concerns VMs that are gone or no longer attract.
func Decode(name string, cluster *hwmodel.Cluster, snapshot []byte) (Learned, error) {
	in := decoder{rest: snapshot}
	if version := in.upTo(maxAlpha); !in.damaged && version != snapshotVersion {
		return Learned{}, fmt.Errorf("the policy's snapshot has format %d, and this version of Huddle reads %d", version, snapshotVersion)
	}
	if author := in.text(); !in.damaged && author != name {
		return Learned{}, fmt.Errorf("the snapshot is of the policy %q, not of %q", author, name)
	}
	learned := Learned{Alpha: hwmodel.Bytes(in.upTo(maxAlpha))}
	for range in.length() {
		vm, found := cluster.FindVM(hwmodel.VMID(in.text()))
		if !found {
			vm = Gone
		}
		in.vms = append(in.vms, vm)
	}
	for range in.length() {
		var members []hwmodel.VMIndex
		for range in.length() {
			if vm := in.vm(); vm != Gone && (members == nil || cluster.Attracts(members[0], vm)) {
				members = append(members, vm)
			}
		}
		if len(members) > 1 {
			learned.Components = append(learned.Components, members)
		}
	}
	for range in.length() {
		pair, weight := PairOf(in.vm(), in.vm()), hwmodel.Bytes(in.upTo(maxAlpha))
		if pair[0] != Gone && pair[0] != pair[1] && cluster.Attracts(pair[0], pair[1]) {
			learned.Edges = append(learned.Edges, Edge{pair, weight})
		}
	}
	if in.damaged || len(in.rest) > 0 || learned.Alpha == 0 {
		return Learned{}, errDamaged
	}
	return learned, nil
}

// decoder gives zeros once it has met damage.
type decoder struct {
	rest    []byte
	vms     []hwmodel.VMIndex
	damaged bool
}

func (d *decoder) upTo(limit int64) int64 {
	n, size := binary.Uvarint(d.rest)
	if size <= 0 || limit < 0 || n > uint64(limit) {
		d.rest, d.damaged = nil, true
		return 0
	}
	d.rest = d.rest[size:]
	return int64(n)
}

// length relies on each element taking at least a byte.
func (d *decoder) length() int {
	n := int(d.upTo(int64(len(d.rest))))
	if n > len(d.rest) {
		d.rest, d.damaged = nil, true
		return 0
	}
	return n
}

func (d *decoder) text() string {
	n := d.length()
	text := string(d.rest[:n])
	d.rest = d.rest[n:]
	return text
}

func (d *decoder) vm() hwmodel.VMIndex {
	if place := d.upTo(int64(len(d.vms) - 1)); !d.damaged {
		return d.vms[place]
	}
	return Gone
}
