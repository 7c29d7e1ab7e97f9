package capture

import (
	"net/netip"

	"github.com/gopacket/gopacket"
	"github.com/gopacket/gopacket/layers"

	"huddle/hwmodel"
)

const (
	ethernetSize = 14
	tagSize      = 4
	maxTags      = 2
	ipv4Size     = 20
	ipv6Size     = 40
	// headersSize is the most of a frame that is ever read.
	headersSize = ethernetSize + maxTags*tagSize + ipv6Size
)

// decoder reads a frame's addresses. It checks lengths before gopacket does, because gopacket's
// errors allocate, and a guest chooses what it sends.
type decoder struct {
	ethernet layers.Ethernet
	tag      layers.Dot1Q
}

// decode reports whether the frame has an Ethernet header, to which the other methods then refer.
func (d *decoder) decode(frame []byte) bool {
	return len(frame) >= ethernetSize && d.ethernet.DecodeFromBytes(frame, gopacket.NilDecodeFeedback) == nil
}

func (d *decoder) source() hwmodel.MAC      { return hwmodel.MAC(d.ethernet.SrcMAC) }
func (d *decoder) destination() hwmodel.MAC { return hwmodel.MAC(d.ethernet.DstMAC) }

// destinationIP is invalid for a frame that is not IP. It does not use gopacket's IP layers,
// which refuse a header whose options were not captured.
func (d *decoder) destinationIP() netip.Addr {
	kind, rest := d.ethernet.EthernetType, d.ethernet.Payload
	for range maxTags {
		tagged := kind == layers.EthernetTypeDot1Q || kind == layers.EthernetTypeQinQ
		if !tagged || len(rest) < tagSize || d.tag.DecodeFromBytes(rest, gopacket.NilDecodeFeedback) != nil {
			break
		}
		kind, rest = d.tag.Type, d.tag.Payload
	}
	switch {
	case kind == layers.EthernetTypeIPv4 && len(rest) >= ipv4Size:
		return netip.AddrFrom4([4]byte(rest[ipv4Size-4:]))
	case kind == layers.EthernetTypeIPv6 && len(rest) >= ipv6Size:
		return netip.AddrFrom16([16]byte(rest[ipv6Size-16:]))
	}
	return netip.Addr{}
}
