package gossip

import (
	"cmp"
	"context"
	"encoding/binary"
	"log/slog"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"

	"huddle/internal/wire"
)

// A member that went is looked for until forgetAfter. Later, only seeds bring the two together again.
const (
	forgetAfter = 6 * time.Hour
	maxGone     = 4096
)

// roster follows who is alive, and remembers who went. It is memberlist's delegate for events and pings.
type roster struct {
	self wire.Member
	log  *slog.Logger

	mu       sync.Mutex
	alive    map[wire.MemberID]peer
	occupied map[netip.AddrPort]int
	gone     map[netip.AddrPort]time.Time
	sorted   []wire.Member // nil when out of date
	arrivals int
	// behind is a member that lately knew fewer members than this one.
	behind netip.AddrPort
}

type peer struct {
	meta    wire.Meta
	address netip.AddrPort
}

func newRoster(self wire.Member, log *slog.Logger) *roster {
	return &roster{
		self: self, log: log,
		alive: map[wire.MemberID]peer{}, occupied: map[netip.AddrPort]int{}, gone: map[netip.AddrPort]time.Time{},
	}
}

func (r *roster) NotifyJoin(node *memberlist.Node) { r.NotifyUpdate(node) }

func (r *roster) NotifyUpdate(node *memberlist.Node) {
	ip, _ := netip.AddrFromSlice(node.Addr)
	id, address := wire.MemberID(node.Name), netip.AddrPortFrom(ip.Unmap(), node.Port)
	meta, err := wire.DecodeMeta(node.Meta)
	if err != nil || id != memberID(meta, address) {
		r.log.Warn("ignoring a member whose metadata is malformed, or not its own", "address", address, "error", err)
		r.NotifyLeave(node)
		return
	}
	r.mu.Lock()
	_, known := r.alive[id]
	if !known {
		r.occupied[address]++
		r.arrivals++
	}
	r.alive[id], r.sorted = peer{meta, address}, nil
	delete(r.gone, address)
	r.mu.Unlock()
	if !known {
		r.note("a member joined", id, meta)
	}
}

func (r *roster) NotifyLeave(node *memberlist.Node) {
	id := wire.MemberID(node.Name)
	r.mu.Lock()
	left, known := r.alive[id]
	if known {
		delete(r.alive, id)
		r.sorted = nil
		if r.occupied[left.address]--; r.occupied[left.address] == 0 {
			delete(r.occupied, left.address)
			if len(r.gone) < maxGone {
				r.gone[left.address] = time.Now()
			}
		}
	}
	r.mu.Unlock()
	if known {
		r.note("a member is gone", id, left.meta)
	}
}

// AckPayload tells whoever pings this member how many members it knows. One that restarted before
// anyone missed it, and has no seed, would otherwise stay alone until the next trade of lists.
func (r *roster) AckPayload() []byte {
	r.mu.Lock()
	defer r.mu.Unlock()
	return binary.AppendUvarint(nil, uint64(len(r.alive)))
}

func (r *roster) NotifyPingComplete(node *memberlist.Node, _ time.Duration, payload []byte) {
	known, size := binary.Uvarint(payload)
	r.mu.Lock()
	defer r.mu.Unlock()
	if size > 0 && known < uint64(len(r.alive)) {
		r.behind = r.alive[wire.MemberID(node.Name)].address
	}
}

func (r *roster) takeBehind() (address netip.AddrPort) {
	r.mu.Lock()
	defer r.mu.Unlock()
	address, r.behind = r.behind, netip.AddrPort{}
	return address
}

// note spares each agent's journal the comings and goings of all the others.
func (r *roster) note(event string, id wire.MemberID, meta wire.Meta) {
	level := slog.LevelInfo
	if id == r.self.ID || (r.self.Role == wire.Agent && meta.Role == wire.Agent) {
		level = slog.LevelDebug
	}
	r.log.Log(context.Background(), level, event, "member", id)
}

func (r *roster) members() []wire.Member {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.sorted == nil {
		r.sorted = make([]wire.Member, 0, len(r.alive))
		for id, peer := range r.alive {
			r.sorted = append(r.sorted, wire.Member{ID: id, Meta: peer.meta})
		}
		slices.SortFunc(r.sorted, func(a, b wire.Member) int { return cmp.Compare(a.ID, b.ID) })
	}
	return r.sorted
}

func (r *roster) addressOf(id wire.MemberID) (address netip.AddrPort, alive bool) {
	r.mu.Lock()
	defer r.mu.Unlock()
	peer, alive := r.alive[id]
	return peer.address, alive
}

func (r *roster) hasMemberAt(address netip.AddrPort) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.occupied[address] > 0
}

// survey gives the number alive, the number that came since the last survey, and where those that went were.
func (r *roster) survey() (alive, arrivals int, gone []netip.AddrPort) {
	r.mu.Lock()
	defer r.mu.Unlock()
	maps.DeleteFunc(r.gone, func(_ netip.AddrPort, since time.Time) bool { return time.Since(since) > forgetAfter })
	arrivals, r.arrivals = r.arrivals, 0
	return len(r.alive), arrivals, slices.Collect(maps.Keys(r.gone))
}
