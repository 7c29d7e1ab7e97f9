// Package config holds what the configs of the agent and the brain have in common.
package config

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strconv"
	"strings"

	"huddle/internal/keys"
	"huddle/internal/wire"
)

// The roles gossip on different ports, so that one host can run both.
const (
	AgentPort = 7946
	BrainPort = 7947
)

// The timings of gossip.
const (
	// TimingLAN costs next to nothing at rest.
	TimingLAN = "lan"
	// TimingFast joins and heals sooner, for more CPU. It is for demos and tests.
	TimingFast = "fast"
)

// Gossip is the [gossip] section of both configs.
type Gossip struct {
	// Bind is the IP address, and maybe the port, to listen on, over TCP and UDP. Port 0 takes any that is free.
	Bind string `toml:"bind"`
	// Advertise is the IP address, and maybe the port, that others are to use, if it is not Bind.
	Advertise string `toml:"advertise"`
	// Seeds are members to join; any one is enough. A seed without a port is tried on both roles' ports.
	Seeds []string `toml:"seeds"`
	// KeyFile holds the shared keys. Only gossip on loopback may do without.
	KeyFile keys.Source `toml:"key_file"`
	// Timing is TimingLAN or TimingFast.
	Timing string `toml:"timing"`
}

// DefaultGossip listens on loopback, at the role's port.
func DefaultGossip(role wire.Role) Gossip {
	return Gossip{Bind: "127.0.0.1:" + strconv.Itoa(int(portOf(role))), Timing: TimingLAN}
}

func portOf(role wire.Role) uint16 {
	if role == wire.Brain {
		return BrainPort
	}
	return AgentPort
}

// Validate names the key at fault. It reads no file.
func (g Gossip) Validate() (key string, err error) {
	bind, err := g.BindAddress(wire.Agent)
	if err != nil {
		return "bind", err
	}
	if err := g.KeyFile.Validate(); err != nil {
		return "key_file", err
	}
	if g.KeyFile == "" && !bind.Addr().IsLoopback() {
		return "bind", needsKey(g.Bind)
	}
	if g.Advertise != "" {
		switch advertised, err := g.AdvertiseAddress(AgentPort); {
		case err != nil:
			return "advertise", err
		case advertised.Addr().IsUnspecified() || advertised.Port() == 0:
			return "advertise", fmt.Errorf("other hosts cannot reach %q; give an address of this host", g.Advertise)
		case g.KeyFile == "" && !advertised.Addr().IsLoopback():
			return "advertise", needsKey(g.Advertise)
		}
	}
	for _, seed := range g.Seeds {
		host, _, err := SplitSeed(seed)
		if err != nil {
			return "seeds", err
		}
		if ip, _ := netip.ParseAddr(host); g.KeyFile == "" && host != "localhost" && !ip.IsLoopback() {
			return "seeds", needsKey(seed)
		}
	}
	if g.Timing != TimingLAN && g.Timing != TimingFast {
		return "timing", fmt.Errorf("unknown timing %q; use %s or %s", g.Timing, TimingLAN, TimingFast)
	}
	return "", nil
}

func needsKey(address string) error {
	return fmt.Errorf("%q is not loopback, so gossip needs a key; set gossip.key_file to the file that `huddle init` makes", address)
}

// BindAddress is Bind, with the role's port if it names none.
func (g Gossip) BindAddress(role wire.Role) (netip.AddrPort, error) {
	return parseEndpoint(g.Bind, portOf(role))
}

// AdvertiseAddress is Advertise, with the given port if it names none.
func (g Gossip) AdvertiseAddress(port uint16) (netip.AddrPort, error) {
	return parseEndpoint(g.Advertise, port)
}

func parseEndpoint(text string, port uint16) (netip.AddrPort, error) {
	ip, err := netip.ParseAddr(text)
	if endpoint, withPortErr := netip.ParseAddrPort(text); withPortErr == nil {
		ip, port, err = endpoint.Addr(), endpoint.Port(), nil
	}
	if err != nil || ip.Zone() != "" || ip.IsMulticast() {
		return netip.AddrPort{}, fmt.Errorf("%q is not an IP address with an optional port, such as 192.0.2.1:%d", text, port)
	}
	return netip.AddrPortFrom(ip.Unmap(), port), nil
}

// SplitSeed gives a seed's IP address or DNS name, and the ports to try.
func SplitSeed(seed string) (host string, ports []uint16, err error) {
	host, port, err := net.SplitHostPort(seed)
	if err != nil {
		host, ports = seed, []uint16{BrainPort, AgentPort}
	} else if number, err := strconv.ParseUint(port, 10, 16); err == nil && number > 0 {
		ports = []uint16{uint16(number)}
	} else {
		return "", nil, errors.New("the port of " + strconv.Quote(seed) + " is not a number from 1 to 65535")
	}
	return host, ports, wire.CheckAddress(strings.TrimSuffix(host, "."))
}
