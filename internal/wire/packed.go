package wire

import (
	"encoding/base64"
	"encoding/binary"
	"encoding/json"
	"errors"
	"net/netip"
	"slices"

	"huddle/hwmodel"
)

var errPacked = errors.New("a packed list is malformed")

// MarshalText packs the counts as varints in base64: their number, then for each the signed step
// from the MAC address before it, and its bytes. Sorted counts pack best.
func (counts MACCounts) MarshalText() ([]byte, error) {
	packed := binary.AppendUvarint(make([]byte, 0, 8*len(counts)+4), uint64(len(counts)))
	var last int64
	for _, count := range counts {
		to := int64(binary.BigEndian.Uint16(count.To[:2]))<<32 | int64(binary.BigEndian.Uint32(count.To[2:]))
		packed = binary.AppendUvarint(binary.AppendVarint(packed, to-last), uint64(count.Bytes))
		last = to
	}
	return base64.RawURLEncoding.AppendEncode(nil, packed), nil
}

// UnmarshalJSON reads what MarshalText wrote. It is not UnmarshalText, which costs another pass over the text.
func (counts *MACCounts) UnmarshalJSON(quoted []byte) error {
	if string(quoted) == "null" {
		return nil
	}
	if len(quoted) < 2 || quoted[0] != '"' {
		return errPacked
	}
	var scratch [1024]byte
	packed, err := base64.RawURLEncoding.AppendDecode(scratch[:0], quoted[1:len(quoted)-1])
	if err != nil {
		return errPacked
	}
	number, at := binary.Uvarint(packed)
	if at <= 0 || number > uint64(min(len(packed)/2, MaxDirect)) {
		return errPacked
	}
	unpacked := make(MACCounts, number)
	var to int64
	for i := range unpacked {
		step, stepSize := binary.Varint(packed[at:])
		if to += step; stepSize <= 0 || to>>48 != 0 {
			return errPacked
		}
		bytes, bytesSize := binary.Uvarint(packed[at+stepSize:])
		if bytesSize <= 0 || bytes > uint64(MaxSent) {
			return errPacked
		}
		at += stepSize + bytesSize
		binary.BigEndian.PutUint16(unpacked[i].To[:2], uint16(to>>32))
		binary.BigEndian.PutUint32(unpacked[i].To[2:], uint32(to))
		unpacked[i].Bytes = hwmodel.Bytes(bytes)
	}
	if at != len(packed) {
		return errPacked
	}
	*counts = unpacked
	return nil
}

// packedAddresses holds each kind of address end to end, so that a whole directory fits in an Ack.
type packedAddresses struct {
	MACs []byte `json:"macs,omitempty"`
	IPv4 []byte `json:"ipv4,omitempty"`
	IPv6 []byte `json:"ipv6,omitempty"`
}

// MarshalJSON packs the addresses. IPv4 addresses come back before IPv6 ones.
func (a Addresses) MarshalJSON() ([]byte, error) {
	var packed packedAddresses
	for _, mac := range a.MACs {
		packed.MACs = append(packed.MACs, mac[:]...)
	}
	for _, ip := range a.IPs {
		if ip.Is4() {
			packed.IPv4 = append(packed.IPv4, ip.AsSlice()...)
		} else {
			packed.IPv6 = append(packed.IPv6, ip.AsSlice()...)
		}
	}
	return json.Marshal(packed)
}

// UnmarshalJSON reads what MarshalJSON wrote.
func (a *Addresses) UnmarshalJSON(text []byte) error {
	var packed packedAddresses
	if err := json.Unmarshal(text, &packed); err != nil {
		return err
	}
	if len(packed.MACs)%6 != 0 || len(packed.IPv4)%4 != 0 || len(packed.IPv6)%16 != 0 {
		return errPacked
	}
	*a = Addresses{}
	for mac := range slices.Chunk(packed.MACs, 6) {
		a.MACs = append(a.MACs, hwmodel.MAC(mac))
	}
	for ip := range slices.Chunk(packed.IPv4, 4) {
		a.IPs = append(a.IPs, netip.AddrFrom4([4]byte(ip)))
	}
	for ip := range slices.Chunk(packed.IPv6, 16) {
		a.IPs = append(a.IPs, netip.AddrFrom16([16]byte(ip)))
	}
	return nil
}
