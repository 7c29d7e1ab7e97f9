package gossip

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"log"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"

	"huddle/internal/config"
	"huddle/internal/keys"
	"huddle/internal/wire"
)

const (
	probeTimeout = 3 * time.Second
	pingTries    = 3
)

// ErrOtherKey means that a member answered, but not in a way that these keys can read.
var ErrOtherKey = errors.New("it answers, but does not share this key")

// Peer is a member as another one lists it.
type Peer struct {
	wire.Meta
	Address netip.AddrPort
}

// Probe speaks to members without becoming one, so that it changes nothing in a cluster.
type Probe struct{ Keys keys.Gossip }

// Peers asks a seed, over TCP, for the members that it knows to be alive.
func (p Probe) Peers(ctx context.Context, seed string) ([]Peer, error) {
	addresses, err := resolve(ctx, seed)
	for _, address := range addresses {
		if ctx.Err() != nil {
			return nil, ctx.Err()
		}
		var heard listing
		askErr := p.speak(address, &heard, func(list *memberlist.Memberlist) error {
			_, err := list.Join([]string{address.String()})
			return cmp.Or(errors.Unwrap(err), err)
		})
		switch {
		case heard.answered:
			return heard.peers, nil
		case askErr != nil && aboutKeys(askErr.Error()):
			return nil, ErrOtherKey
		case err == nil:
			err = askErr
		}
	}
	return nil, err
}

// Ping says whether a member answers over UDP, by which members tell that others are alive.
func (p Probe) Ping(address netip.AddrPort) error {
	return p.speak(address, &listing{}, func(list *memberlist.Memberlist) (err error) {
		for range pingTries {
			if _, err = list.Ping("", net.UDPAddrFromAddrPort(address)); err == nil {
				break
			}
		}
		return err
	})
}

func (p Probe) speak(to netip.AddrPort, heard *listing, say func(*memberlist.Memberlist) error) error {
	route, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(to))
	if err != nil {
		return err
	}
	route.Close()
	conf := timings[config.TimingLAN].memberlist()
	conf.Name, conf.Merge, conf.Logger = "probe-"+rand.Text(), heard, log.New(io.Discard, "", 0)
	conf.BindAddr, conf.BindPort = route.LocalAddr().(*net.UDPAddr).IP.String(), 0
	conf.TCPTimeout, conf.ProbeInterval, conf.ProbeTimeout = probeTimeout, probeTimeout, probeTimeout/pingTries
	conf.GossipInterval, conf.PushPullInterval = 0, 0
	if p.Keys != nil {
		if conf.Keyring, err = memberlist.NewKeyring(p.Keys, p.Keys[0]); err != nil {
			return err
		}
	}
	list, err := memberlist.Create(conf)
	if err != nil {
		return err
	}
	// Members take no note of a stranger who says that it has left.
	if err = list.Leave(probeTimeout); err == nil {
		err = say(list)
	}
	return errors.Join(err, list.Shutdown())
}

// listing takes down what a member knows, and stops memberlist from acting on it.
type listing struct {
	answered bool
	peers    []Peer
}

func (l *listing) NotifyMerge(nodes []*memberlist.Node) error {
	l.answered = true
	for _, node := range nodes {
		meta, err := wire.DecodeMeta(node.Meta)
		ip, ok := netip.AddrFromSlice(node.Addr)
		if err == nil && ok && (node.State == memberlist.StateAlive || node.State == memberlist.StateSuspect) {
			l.peers = append(l.peers, Peer{Meta: meta, Address: netip.AddrPortFrom(ip.Unmap(), node.Port)})
		}
	}
	return errors.New("only listening")
}
