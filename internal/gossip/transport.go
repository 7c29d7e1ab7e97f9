package gossip

import (
	"context"
	"errors"
	"fmt"
	"log"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/memberlist"

	"huddle/internal/config"
)

// transport is memberlist's own, but that each connection has a deadline and ends with the node.
type transport struct {
	*memberlist.NetTransport
	ctx        context.Context
	advertised netip.AddrPort
	reachable  func(netip.AddrPort) bool
}

func listen(ctx context.Context, options Options, logger *log.Logger) (*transport, error) {
	bind, err := options.Config.BindAddress(options.Meta.Role)
	if err != nil {
		return nil, err
	}
	conf := &memberlist.NetTransportConfig{BindAddrs: []string{bind.Addr().String()}, BindPort: int(bind.Port()), Logger: logger}
	sockets, err := memberlist.NewNetTransport(conf)
	// A port that is free for TCP may be taken for UDP.
	for tries := 0; err != nil && bind.Port() == 0 && tries < 10; tries++ {
		sockets, err = memberlist.NewNetTransport(conf)
	}
	if err != nil {
		return nil, fmt.Errorf("gossip: %w; gossip.bind must be an address of this host, with a port that nothing else uses", err)
	}
	t := &transport{NetTransport: sockets, ctx: ctx, reachable: options.Reachable}
	t.advertised = netip.AddrPortFrom(bind.Addr(), uint16(sockets.GetAutoBindPort()))
	if options.Config.Advertise != "" {
		t.advertised, err = options.Config.AdvertiseAddress(t.advertised.Port())
	} else if bind.Addr().IsUnspecified() {
		var ip netip.Addr
		ip, err = t.guessAddress(options.Config.Seeds)
		t.advertised = netip.AddrPortFrom(ip, t.advertised.Port())
	}
	if err != nil {
		return nil, errors.Join(err, t.close())
	}
	return t, nil
}

// close shuts down sockets that memberlist never took over. Their readers wait to hand on what has come.
func (t *transport) close() error {
	done := make(chan error)
	go func() { done <- t.Shutdown() }()
	for {
		select {
		case err := <-done:
			return err
		case <-t.PacketCh():
		case conn := <-t.StreamCh():
			conn.Close()
		}
	}
}

// guessAddress picks the address from which this host reaches a seed, or else a private one. It sends nothing.
func (t *transport) guessAddress(seeds []string) (netip.Addr, error) {
	for _, seed := range seeds {
		addresses, _ := resolve(t.ctx, seed)
		for _, address := range addresses {
			conn, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(address))
			if err != nil {
				continue
			}
			local, err := netip.ParseAddrPort(conn.LocalAddr().String())
			conn.Close()
			if err == nil && !local.Addr().IsLoopback() {
				return local.Addr(), nil
			}
		}
	}
	ip, _, err := t.NetTransport.FinalAdvertiseAddr("", 0)
	if address, ok := netip.AddrFromSlice(ip); err == nil && ok && !address.Unmap().IsUnspecified() {
		return address.Unmap(), nil
	}
	return netip.Addr{}, errors.New("gossip: cannot tell which address others reach this host at; set gossip.advertise")
}

func resolve(ctx context.Context, seed string) ([]netip.AddrPort, error) {
	host, ports, err := config.SplitSeed(seed)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, sendTimeout)
	defer cancel()
	ips, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	var addresses []netip.AddrPort
	for _, ip := range ips {
		for _, port := range ports {
			addresses = append(addresses, netip.AddrPortFrom(ip.Unmap(), port))
		}
	}
	return addresses, err
}

func (t *transport) FinalAdvertiseAddr(string, int) (net.IP, int, error) {
	return t.advertised.Addr().AsSlice(), int(t.advertised.Port()), nil
}

func (t *transport) cutOff(to memberlist.Address) bool {
	if t.reachable == nil {
		return false
	}
	address, err := netip.ParseAddrPort(to.Addr)
	return err != nil || !t.reachable(address)
}

func (t *transport) WriteToAddress(packet []byte, to memberlist.Address) (time.Time, error) {
	if t.cutOff(to) {
		return time.Now(), nil
	}
	return t.NetTransport.WriteToAddress(packet, to)
}

func (t *transport) DialAddressTimeout(to memberlist.Address, timeout time.Duration) (net.Conn, error) {
	if t.cutOff(to) {
		return nil, fmt.Errorf("%s is unreachable", to.Addr)
	}
	conn, err := (&net.Dialer{Timeout: timeout, KeepAlive: -1}).DialContext(t.ctx, "tcp", to.Addr)
	if err != nil {
		return nil, err
	}
	if err := conn.SetDeadline(time.Now().Add(sendTimeout)); err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return boundConn{conn, context.AfterFunc(t.ctx, func() { conn.Close() })}, nil
}

type boundConn struct {
	net.Conn
	release func() bool
}

func (c boundConn) Close() error {
	c.release()
	return c.Conn.Close()
}
