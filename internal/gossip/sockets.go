package gossip

import (
	"bytes"
	"context"
	"errors"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/hashicorp/memberlist"
)

// sockets listens on one port over TCP and UDP. memberlist's own listener allocates 64 KiB for each
// packet, which was most of an idle member's garbage.
type sockets struct {
	tcp     *net.TCPListener
	udp     *net.UDPConn
	packets chan *memberlist.Packet
	streams chan net.Conn
	readers sync.WaitGroup
}

// openSockets stops handing on what comes once ctx ends, which must be before Shutdown.
func openSockets(ctx context.Context, bind netip.AddrPort) (*sockets, error) {
	tcp, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(bind))
	if err != nil {
		return nil, err
	}
	s := &sockets{tcp: tcp, packets: make(chan *memberlist.Packet), streams: make(chan net.Conn)}
	if s.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(bind.Addr(), s.port()))); err != nil {
		return nil, errors.Join(err, tcp.Close())
	}
	// The kernel grants what it may, and its default will do.
	_ = s.udp.SetReadBuffer(2 << 20)
	s.readers.Go(func() { relay(ctx, s.streams, tcp.Accept, func(conn net.Conn) { conn.Close() }) })
	buffer := make([]byte, 64<<10)
	s.readers.Go(func() {
		relay(ctx, s.packets, func() (*memberlist.Packet, error) {
			for {
				if size, from, err := s.udp.ReadFrom(buffer); size > 0 || err != nil {
					return &memberlist.Packet{Buf: bytes.Clone(buffer[:max(size, 0)]), From: from, Timestamp: time.Now()}, err
				}
			}
		}, func(*memberlist.Packet) {})
	})
	return s, nil
}

func relay[T any](ctx context.Context, to chan<- T, next func() (T, error), discard func(T)) {
	for ctx.Err() == nil {
		item, err := next()
		if errors.Is(err, net.ErrClosed) {
			return
		} else if err != nil {
			// Such as too many open files, which passes.
			time.Sleep(100 * time.Millisecond)
			continue
		}
		select {
		case to <- item:
		case <-ctx.Done():
			discard(item)
		}
	}
}

func (s *sockets) port() uint16 { return uint16(s.tcp.Addr().(*net.TCPAddr).Port) }

func (s *sockets) PacketCh() <-chan *memberlist.Packet { return s.packets }

func (s *sockets) StreamCh() <-chan net.Conn { return s.streams }

func (s *sockets) Shutdown() error {
	defer s.readers.Wait()
	return errors.Join(s.tcp.Close(), s.udp.Close())
}
