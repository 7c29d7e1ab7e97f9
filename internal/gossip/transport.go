package gossip

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/hashicorp/go-sockaddr"

	"huddle/internal/config"
)

// transport carries memberlist's traffic. Each connection that it makes has a deadline and ends with the node.
type transport struct {
	*sockets
	ctx        context.Context
	advertised netip.AddrPort
	reachable  func(netip.AddrPort) bool
}

func listen(ctx context.Context, stop func(), options Options) (*transport, error) {
	bind, err := options.Config.BindAddress(options.Meta.Role)
	if err != nil {
		return nil, err
	}
	sockets, err := openSockets(ctx, bind)
	// A port that is free for TCP may be taken for UDP.
	for tries := 0; err != nil && bind.Port() == 0 && tries < 10; tries++ {
		sockets, err = openSockets(ctx, bind)
	}
	if err != nil {
		return nil, fmt.Errorf("gossip: %w; gossip.bind must be an address of this host, with a port that nothing else uses", err)
	}
	t := &transport{sockets: sockets, ctx: ctx, reachable: options.Reachable}
	t.advertised = netip.AddrPortFrom(bind.Addr(), sockets.port())
	if options.Config.Advertise != "" {
		t.advertised, err = options.Config.AdvertiseAddress(t.advertised.Port())
	} else if bind.Addr().IsUnspecified() {
		var ip netip.Addr
		ip, err = t.guessAddress(options.Config.Seeds)
		t.advertised = netip.AddrPortFrom(ip, t.advertised.Port())
	}
	if err != nil {
		stop()
		return nil, errors.Join(err, t.Shutdown())
	}
	return t, nil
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
	ip, _ := sockaddr.GetPrivateIP()
	if address, err := netip.ParseAddr(ip); err == nil {
		return address, nil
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

func (t *transport) cutOff(to netip.AddrPort) bool { return t.reachable != nil && !t.reachable(to) }

func (t *transport) WriteTo(packet []byte, to string) (time.Time, error) {
	address, err := netip.ParseAddrPort(to)
	if err == nil && !t.cutOff(address) {
		_, err = t.udp.WriteToUDPAddrPort(packet, address)
	}
	return time.Now(), err
}

func (t *transport) DialTimeout(to string, timeout time.Duration) (net.Conn, error) {
	if address, err := netip.ParseAddrPort(to); err != nil || t.cutOff(address) {
		return nil, fmt.Errorf("%s is unreachable", to)
	}
	conn, err := (&net.Dialer{Timeout: timeout, KeepAlive: -1}).DialContext(t.ctx, "tcp", to)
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
