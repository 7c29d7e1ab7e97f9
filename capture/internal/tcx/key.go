package tcx

import (
	"encoding/binary"
	"net/netip"

	"huddle/hwmodel"
)

// key is an address in one word, the same here and in the program. Its lowest two bits give its kind,
// so it is never zero.
type key uint64

const (
	kindBits = 2
	kindMask = 1<<kindBits - 1

	macKind  = 1
	ipv4Kind = 2
	ipv6Kind = 3
)

// multiplier is odd and has its bits well spread: 2^64 divided by the golden ratio.
const multiplier = 0x9e3779b97f4a7c15

// seed makes hashes that no guest can predict.
type seed uint64

func (s seed) mix(word uint64) uint64 {
	word = (word ^ uint64(s)) * multiplier
	word = (word ^ word>>32) * multiplier
	return word ^ word>>32
}

func macKey(mac hwmodel.MAC) key {
	word := key(binary.NativeEndian.Uint32(mac[:])) | key(binary.NativeEndian.Uint16(mac[4:]))<<32
	return word<<kindBits | macKind
}

// ipKey holds an IPv4 address whole, and 62 bits of an IPv6 address's hash.
func (s seed) ipKey(ip netip.Addr) key {
	bytes := ip.As16()
	if ip.Is4() {
		return key(binary.NativeEndian.Uint32(bytes[12:]))<<kindBits | ipv4Kind
	}
	return key(s.mix(s.mix(binary.NativeEndian.Uint64(bytes[:]))^binary.NativeEndian.Uint64(bytes[8:]))) | ipv6Kind
}

func (k key) mac() (mac hwmodel.MAC) {
	binary.NativeEndian.PutUint32(mac[:], uint32(k>>kindBits))
	binary.NativeEndian.PutUint16(mac[4:], uint16(k>>kindBits>>32))
	return mac
}

func (k key) ipv4() netip.Addr {
	var bytes [4]byte
	binary.NativeEndian.PutUint32(bytes[:], uint32(k>>kindBits))
	return netip.AddrFrom4(bytes)
}
