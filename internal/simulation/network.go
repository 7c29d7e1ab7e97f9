package simulation

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"huddle/internal/wire"
)

// noticeAfter is how long gossip takes to notice that a member is dead or cut off.
const noticeAfter = 6 * time.Second

// Weather is how a Network treats messages.
type Weather struct {
	// Loss, Repeat and Late are the shares that are lost, delivered twice, and held up for as long as MaxDelay.
	Loss, Repeat, Late float64
	MaxDelay           time.Duration
}

// Network joins members in memory.
type Network struct {
	mu      sync.Mutex
	random  *rand.Rand
	weather Weather
	ports   []*Port
	// cutOff has the time at which each name was put on the far side of the partition.
	cutOff map[string]time.Time
}

// NewNetwork delivers everything, until its weather changes.
func NewNetwork(seed uint64) *Network {
	return &Network{random: rand.New(rand.NewPCG(seed, 1)), cutOff: map[string]time.Time{}}
}

// SetWeather applies to the messages sent from now on.
func (n *Network) SetWeather(weather Weather) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.weather = weather
}

// Partition parts the named members from the rest. With no names it heals the network.
func (n *Network) Partition(names ...string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	clear(n.cutOff)
	for _, name := range names {
		n.cutOff[name] = time.Now()
	}
}

// Port is one member's side of a Network.
type Port struct {
	network *Network
	member  wire.Member
	inbox   chan []byte
	closed  time.Time
}

// Join adds a member, in place of any that had its address.
func (n *Network) Join(address string, meta wire.Meta) *Port {
	n.mu.Lock()
	defer n.mu.Unlock()
	port := &Port{network: n, member: wire.Member{ID: wire.MemberID(address), Meta: meta}, inbox: make(chan []byte, 2048)}
	n.ports = append(slices.DeleteFunc(n.ports, func(p *Port) bool { return p.member.ID == port.member.ID }), port)
	slices.SortFunc(n.ports, func(a, b *Port) int { return cmp.Compare(a.member.ID, b.member.ID) })
	return port
}

// Close cuts the member off without a word, as a crash does.
func (p *Port) Close() {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	if p.closed.IsZero() {
		p.closed = time.Now()
	}
}

// Self implements wire.Network.
func (p *Port) Self() wire.Member {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	return p.member
}

// Announce implements wire.Network.
func (p *Port) Announce(meta wire.Meta) {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	p.member.Meta = meta
}

// Inbox implements wire.Network.
func (p *Port) Inbox() <-chan []byte { return p.inbox }

// Members implements wire.Network.
func (p *Port) Members() []wire.Member {
	p.network.mu.Lock()
	defer p.network.mu.Unlock()
	members := make([]wire.Member, 0, len(p.network.ports))
	for _, other := range p.network.ports {
		if since := p.lostSince(other); other == p || since.IsZero() || time.Since(since) < noticeAfter {
			members = append(members, other.member)
		}
	}
	return members
}

// lostSince is zero while other can be reached.
func (p *Port) lostSince(other *Port) time.Time {
	mine, theirs := p.network.cutOff[p.member.Name], p.network.cutOff[other.member.Name]
	if !other.closed.IsZero() || mine.IsZero() == theirs.IsZero() {
		return other.closed
	}
	return cmp.Or(mine, theirs)
}

// Send implements wire.Network. A message that is on its way reaches whoever has the address by then.
func (p *Port) Send(to wire.MemberID, message []byte) {
	n := p.network
	n.mu.Lock()
	defer n.mu.Unlock()
	if target := n.find(to); !p.closed.IsZero() || target == nil || !p.lostSince(target).IsZero() || n.random.Float64() < n.weather.Loss {
		return
	}
	for again := true; again; again = n.random.Float64() < n.weather.Repeat {
		delay := time.Millisecond
		if n.random.Float64() < n.weather.Late {
			delay += time.Duration(n.random.Float64() * float64(n.weather.MaxDelay))
		}
		time.AfterFunc(delay, func() { n.deliver(to, message) })
	}
}

func (n *Network) deliver(to wire.MemberID, message []byte) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if target := n.find(to); target.closed.IsZero() {
		select {
		case target.inbox <- message:
		default:
		}
	}
}

func (n *Network) find(id wire.MemberID) *Port {
	i, found := slices.BinarySearchFunc(n.ports, id, func(p *Port, id wire.MemberID) int { return cmp.Compare(p.member.ID, id) })
	if !found {
		return nil
	}
	return n.ports[i]
}
