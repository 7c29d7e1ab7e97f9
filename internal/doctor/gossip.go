package doctor

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"

	"golang.org/x/sync/errgroup"

	"huddle/internal/config"
	"huddle/internal/gossip"
	"huddle/internal/keys"
	"huddle/internal/wire"
)

const (
	atOnce   = 32
	shareKey = "copy gossip.key from the brain's host to every other, and reload the services"
)

// each runs a slow check on many hosts, several at a time.
func each[In, Out any](items []In, check func(In) Out) []Out {
	results := make([]Out, len(items))
	var group errgroup.Group
	group.SetLimit(atOnce)
	for i, item := range items {
		group.Go(func() error {
			results[i] = check(item)
			return nil
		})
	}
	_ = group.Wait()
	return results
}

func checkGossip(ctx context.Context, role wire.Role, settings config.Gossip) (peers []gossip.Peer, findings []Finding) {
	shared, err := keys.LoadGossip(settings.KeyFile)
	if err != nil {
		return nil, []Finding{Gossip.failed(err.Error(), "copy gossip.key from the brain's host")}
	}
	probe := gossip.Probe{Keys: shared}
	type answer struct {
		peers []gossip.Peer
		err   error
	}
	// This host's own member may know of peers where no seed does.
	seeds := slices.Clone(settings.Seeds)
	if own, _ := settings.BindAddress(role); own.Port() != 0 {
		if own.Addr().IsUnspecified() {
			own = netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), own.Port())
		}
		seeds = append(seeds, own.String())
	}
	for i, heard := range each(seeds, func(seed string) (a answer) {
		a.peers, a.err = probe.Peers(ctx, seed)
		return a
	}) {
		peers = append(peers, heard.peers...)
		if heard.err != nil && (i < len(settings.Seeds) || errors.Is(heard.err, gossip.ErrOtherKey)) {
			findings = append(findings, silentSeed(ctx, seeds[i], heard.err))
		}
	}
	slices.SortFunc(peers, func(a, b gossip.Peer) int {
		return cmp.Or(cmp.Compare(a.Name, b.Name), cmp.Compare(a.Role, b.Role), a.Address.Compare(b.Address))
	})
	peers = slices.CompactFunc(peers, func(a, b gossip.Peer) bool { return a.Address == b.Address })
	if len(peers) == 0 && len(findings) == 0 {
		return nil, []Finding{Gossip.warning("no member answers, and there is no seed to ask", "start the services; on other hosts, set gossip.seeds")}
	}
	return peers, append(findings, checkPeers(ctx, probe, peers)...)
}

func silentSeed(ctx context.Context, seed string, err error) Finding {
	detail := fmt.Sprintf("%s: %v", seed, err)
	switch {
	case errors.Is(err, gossip.ErrOtherKey):
		return Gossip.failed(detail, shareKey)
	case isThisHost(ctx, seed):
		return Gossip.warning("nothing runs yet on the seed "+seed+", which is this host", "systemctl enable --now huddle-brain huddle-agent")
	default:
		return Gossip.failed(detail, fmt.Sprintf("start Huddle there, and open ports %d and %d, TCP and UDP; or correct gossip.seeds",
			config.AgentPort, config.BrainPort))
	}
}

func isThisHost(ctx context.Context, seed string) bool {
	host, _, _ := config.SplitSeed(seed)
	ips, _ := net.DefaultResolver.LookupIP(ctx, "ip", host)
	own, _ := net.InterfaceAddrs()
	return slices.ContainsFunc(own, func(address net.Addr) bool {
		network, ok := address.(*net.IPNet)
		return ok && slices.ContainsFunc(ips, network.IP.Equal)
	})
}

func checkPeers(ctx context.Context, probe gossip.Probe, peers []gossip.Peer) (findings []Finding) {
	var reached []string
	for i, finding := range each(peers, func(peer gossip.Peer) Finding { return checkPeer(ctx, probe, peer) }) {
		peer := peers[i]
		if finding.Verdict == OK {
			reached = append(reached, finding.Detail)
		} else {
			findings = append(findings, finding)
		}
		if i > 0 && peer.Role == wire.Agent && peers[i-1].Role == wire.Agent && peers[i-1].Name == peer.Name {
			findings = append(findings, Gossip.failed(fmt.Sprintf("%v and %v are both named %s", peers[i-1].Address, peer.Address, peer.Name),
				"give each its own name in agent.toml"))
		}
	}
	if len(reached) > 0 {
		findings = append(findings, Gossip.ok("reached over TCP and UDP: %s", some(reached)))
	}
	if len(peers) > 0 && !slices.ContainsFunc(peers, func(p gossip.Peer) bool { return p.Role == wire.Brain }) {
		findings = append(findings, Gossip.warning("no brain is among the members, so nothing is planned", "on one host: systemctl enable --now huddle-brain"))
	}
	return findings
}

func checkPeer(ctx context.Context, probe gossip.Probe, peer gossip.Peer) Finding {
	name := fmt.Sprintf("%s %s", peer.Role, peer.Name)
	blocked := func(protocol string, err error) Finding {
		return Gossip.failed(fmt.Sprintf("%s at %v, over %s: %v", name, peer.Address, protocol, err),
			fmt.Sprintf("open port %d/%s between the hosts; if the address is wrong, set gossip.advertise there", peer.Address.Port(), protocol))
	}
	if _, err := probe.Peers(ctx, peer.Address.String()); errors.Is(err, gossip.ErrOtherKey) {
		return Gossip.failed(fmt.Sprintf("%s at %v: %v", name, peer.Address, err), shareKey)
	} else if err != nil {
		return blocked("tcp", err)
	}
	if probe.Ping(peer.Address) != nil {
		return blocked("udp", errors.New("no answer"))
	}
	if !peer.Compatible() {
		return Gossip.failed(fmt.Sprintf("%s runs Huddle %s, which this one cannot talk to", name, peer.Release), "upgrade the older of the two")
	}
	return Gossip.ok("%s", name)
}
