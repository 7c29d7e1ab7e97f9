package agent

import (
	"bytes"
	"cmp"
	"maps"
	"net/netip"
	"slices"
	"time"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/wire"
)

// The room that each VM has in the backlog. Addresses that are no known VM's have room apart, so a
// guest that makes them up does not even push out its own peers.
const (
	roomKnown   = 8192
	roomUnknown = 1024
	roomRouted  = 2048
)

// backlog is the traffic that no brain has confirmed: one sealed batch, and the counts for the next.
type backlog struct {
	sealed *wire.Traffic
	batch  uint64
	since  time.Time
	byVM   map[hwmodel.VMID]*tally
	// The totals are for metrics.
	sealedBytes, gatheredBytes float64
}

// tally is what one VM sent. What has no room goes into other, so that no byte is lost.
type tally struct {
	direct       map[hwmodel.MAC]hwmodel.Bytes
	routed       map[netip.Addr]hwmodel.Bytes
	unknown      int
	other, total hwmodel.Bytes
}

// add returns the bytes that it took in.
func (b *backlog) add(sent capture.Sent, known *directory) hwmodel.Bytes {
	t := b.tallyOf(sent.Tap.VM)
	before := t.total
	for to, size := range sent.Direct {
		size = t.admit(size)
		_, listed := t.direct[to]
		switch {
		case size == 0:
		case listed, known.macs[to] && len(t.direct)-t.unknown < roomKnown:
			t.direct[to] += size
		case !known.macs[to] && t.unknown < roomUnknown:
			t.direct[to] = size
			t.unknown++
		default:
			t.other += size
		}
	}
	for to, size := range sent.Routed {
		if _, listed := t.routed[to]; listed || len(t.routed) < roomRouted {
			t.routed[to] += t.admit(size)
		} else {
			t.other += t.admit(size)
		}
	}
	t.other += t.admit(sent.Other)
	b.gatheredBytes += float64(t.total - before)
	return t.total - before
}

// admit stops a tally at what a batch may hold, which is a petabyte.
func (t *tally) admit(size hwmodel.Bytes) hwmodel.Bytes {
	size = min(max(size, 0), wire.MaxSent-t.total)
	t.total += size
	return size
}

func (b *backlog) tallyOf(vm hwmodel.VMID) *tally {
	if t := b.byVM[vm]; t != nil {
		return t
	}
	if b.byVM == nil {
		b.byVM = map[hwmodel.VMID]*tally{}
	}
	if len(b.byVM) >= wire.MaxVMs {
		// Thousands of VMs have come and gone with no brain to tell. The quietest is given up.
		quietest := slices.MinFunc(slices.Collect(maps.Keys(b.byVM)), func(x, y hwmodel.VMID) int {
			return cmp.Compare(b.byVM[x].total, b.byVM[y].total)
		})
		b.gatheredBytes -= float64(b.byVM[quietest].total)
		delete(b.byVM, quietest)
	}
	b.byVM[vm] = &tally{direct: map[hwmodel.MAC]hwmodel.Bytes{}, routed: map[netip.Addr]hwmodel.Bytes{}}
	return b.byVM[vm]
}

// seal returns the batch that is under way, making one if the last has been confirmed.
func (b *backlog) seal(known *directory) *wire.Traffic {
	if b.sealed != nil {
		return b.sealed
	}
	var direct, routed []int
	for _, t := range b.byVM {
		direct, routed = append(direct, len(t.direct)), append(routed, len(t.routed))
	}
	directShare, routedShare := fairShare(direct, wire.MaxDirect), fairShare(routed, wire.MaxRouted)
	b.batch++
	b.sealed = &wire.Traffic{Batch: b.batch, Span: time.Since(b.since), Senders: make([]wire.Sender, 0, len(b.byVM))}
	for _, vm := range slices.Sorted(maps.Keys(b.byVM)) {
		b.sealed.Senders = append(b.sealed.Senders, b.byVM[vm].sender(vm, known, directShare, routedShare))
	}
	b.since, b.byVM, b.sealedBytes, b.gatheredBytes = time.Now(), nil, b.gatheredBytes, 0
	return b.sealed
}

func (b *backlog) confirm(batch uint64) {
	if b.sealed != nil && batch >= b.sealed.Batch {
		b.sealed, b.sealedBytes = nil, 0
	}
}

// fairShare is the most that each may have of room, if those that want less get all that they want.
func fairShare(wants []int, room int) int {
	slices.Sort(wants)
	for i, want := range wants {
		if share := room / (len(wants) - i); want > share {
			return share
		}
		room -= want
	}
	return wire.MaxDirect
}

func (t *tally) sender(vm hwmodel.VMID, known *directory, directShare, routedShare int) wire.Sender {
	sender := wire.Sender{VM: vm, Other: t.other + trim(t.direct, known.macs, directShare) + trim(t.routed, known.ips, routedShare)}
	for to, size := range t.direct {
		sender.Direct = append(sender.Direct, wire.MACCount{To: to, Bytes: size})
	}
	for to, size := range t.routed {
		sender.Routed = append(sender.Routed, wire.RoutedCount{To: to, Bytes: size})
	}
	slices.SortFunc(sender.Direct, func(a, b wire.MACCount) int { return bytes.Compare(a.To[:], b.To[:]) })
	slices.SortFunc(sender.Routed, func(a, b wire.RoutedCount) int { return a.To.Compare(b.To) })
	return sender
}

// trim keeps the counts to known addresses first, and then the heaviest.
func trim[A comparable](counts map[A]hwmodel.Bytes, known addressSet[A], keep int) (dropped hwmodel.Bytes) {
	if len(counts) <= keep {
		return 0
	}
	worth := func(to A) hwmodel.Bytes {
		if known[to] {
			return counts[to] + wire.MaxSent
		}
		return counts[to]
	}
	for _, to := range slices.SortedFunc(maps.Keys(counts), func(a, b A) int { return cmp.Compare(worth(b), worth(a)) })[keep:] {
		dropped += counts[to]
		delete(counts, to)
	}
	return dropped
}
