package capture

import (
	"encoding/binary"
	"maps"
	"net/netip"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"huddle/hwmodel"
)

const (
	dot1Q  = 0x8100
	dot1AD = 0x88a8
)

var (
	routerMAC    = hwmodel.MAC{0x02, 0xee, 0, 0, 0, 1}
	broadcastMAC = hwmodel.MAC{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}
	multicastMAC = hwmodel.MAC{0x33, 0x33, 0, 0, 0, 1}
	outsideIP    = netip.MustParseAddr("192.0.2.1")
)

func vmMAC(n int) hwmodel.MAC {
	return hwmodel.MAC{0x52, 0x54, 0, byte(n >> 16), byte(n >> 8), byte(n)}
}

func madeUpMAC(n int) hwmodel.MAC {
	return hwmodel.MAC{0x06, 0, byte(n >> 24), byte(n >> 16), byte(n >> 8), byte(n)}
}

func vmIPv4(n int) netip.Addr {
	return netip.AddrFrom4([4]byte{10, byte(n >> 16), byte(n >> 8), byte(n)})
}

func vmIPv6(n int) netip.Addr {
	return netip.AddrFrom16([16]byte{0: 0xfd, 13: byte(n >> 16), 14: byte(n >> 8), 15: byte(n)})
}

// vmAddresses are those of the VMs from first up to, but without, end.
func vmAddresses(first, end int) (all Addresses) {
	for n := first; n < end; n++ {
		all.MACs = append(all.MACs, vmMAC(n))
		all.IPs = append(all.IPs, vmIPv4(n), vmIPv6(n))
	}
	return all
}

// frame describes a UDP frame or, with no IP address, one of an experimental type.
type frame struct {
	from, to hwmodel.MAC
	tags     []uint16
	ip       netip.Addr
	size     int
}

func (f frame) bytes() []byte {
	if f.from == (hwmodel.MAC{}) {
		f.from = vmMAC(0)
	}
	put := binary.BigEndian.AppendUint16
	data := append(append(make([]byte, 0, f.size), f.to[:]...), f.from[:]...)
	for _, kind := range f.tags {
		data = put(put(data, kind), 1000)
	}
	rest := uint16(f.size - len(data) - 2)
	switch {
	case f.ip.Is4():
		data = put(append(put(data, 0x0800), 0x45, 0), rest)
		data = append(append(data, 0, 0, 0, 0, 64, 17, 0, 0, 10, 0, 0, 0), f.ip.AsSlice()...)
		data = put(put(put(data, 4000), 9), rest-ipv4Size)
	case f.ip.Is6():
		data = put(append(put(data, 0x86dd), 0x60, 0, 0, 0), rest-ipv6Size)
		data = append(append(append(data, 17, 64), vmIPv6(0).AsSlice()...), f.ip.AsSlice()...)
		data = put(put(put(data, 4000), 9), rest-ipv6Size)
	default:
		data = put(data, 0x88b5)
	}
	return append(data, make([]byte, f.size)...)[:f.size]
}

// everyKindOfFrame returns frames, and how they count if VMs 0 to 9 are known.
func everyKindOfFrame() ([]frame, Sent) {
	var frames []frame
	var want Sent
	direct := func(f frame) { frames = append(frames, f); want.addDirect(f.to, hwmodel.Bytes(f.size)) }
	routed := func(f frame) { frames = append(frames, f); want.addRouted(f.ip, hwmodel.Bytes(f.size)) }
	other := func(f frame) { frames = append(frames, f); want.Other += hwmodel.Bytes(f.size) }
	for i, tags := range [][]uint16{nil, {dot1Q}, {dot1AD, dot1Q}, {dot1Q, dot1Q}} {
		headers := ethernetSize + len(tags)*tagSize
		direct(frame{to: vmMAC(1), tags: tags, ip: vmIPv4(1), size: 100 + i})
		direct(frame{to: vmMAC(2), tags: tags, ip: vmIPv6(2), size: 1500 + i})
		direct(frame{to: vmMAC(3), tags: tags, size: headers + 2})
		// A VM that routes is the peer, whatever lies behind it.
		direct(frame{to: vmMAC(4), tags: tags, ip: vmIPv4(5), size: 200 + i})
		// The source is forged.
		direct(frame{from: vmMAC(9), to: vmMAC(1), tags: tags, ip: vmIPv4(1), size: 300 + i})
		routed(frame{to: routerMAC, tags: tags, ip: vmIPv4(5), size: 400 + i})
		routed(frame{to: routerMAC, tags: tags, ip: vmIPv6(6), size: 500 + i})
		routed(frame{to: routerMAC, tags: tags, ip: vmIPv4(7), size: headers + ipv4Size})
		routed(frame{to: routerMAC, tags: tags, ip: vmIPv6(7), size: headers + ipv6Size})
		direct(frame{to: routerMAC, tags: tags, ip: vmIPv4(7), size: headers + ipv4Size - 1})
		direct(frame{to: routerMAC, tags: tags, ip: vmIPv6(7), size: headers + ipv6Size - 1})
		direct(frame{to: routerMAC, tags: tags, ip: outsideIP, size: 600 + i})
		direct(frame{to: routerMAC, tags: tags, ip: vmIPv6(10), size: 700 + i})
		direct(frame{to: routerMAC, tags: tags, ip: netip.AddrFrom16(vmIPv4(5).As16()), size: 750 + i})
		direct(frame{to: hwmodel.MAC{}, tags: tags, size: 60})
		other(frame{to: broadcastMAC, tags: tags, ip: vmIPv4(1), size: 800 + i})
		other(frame{to: multicastMAC, tags: tags, ip: vmIPv6(1), size: 900 + i})
	}
	direct(frame{to: vmMAC(8), size: ethernetSize})
	return frames, want
}

func totalOf(sent Sent) hwmodel.Bytes {
	total := sent.Other
	for _, size := range sent.Direct {
		total += size
	}
	for _, size := range sent.Routed {
		total += size
	}
	return total
}

func watch(t testing.TB, engine Engine, taps ...Tap) {
	t.Helper()
	failed := engine.Watch(taps)
	for slices.Contains(slices.Collect(maps.Values(failed)), ErrPostponed) {
		failed = engine.Watch(taps)
	}
	if len(failed) > 0 {
		t.Fatalf("Watch: %v", failed)
	}
}

func drain(t testing.TB, engine Engine) []Sent {
	t.Helper()
	sent, err := engine.Drain()
	must(t, err)
	return sent
}

func expectDrain(t testing.TB, engine Engine, want ...Sent) {
	t.Helper()
	if diff := cmp.Diff(want, drain(t, engine), cmpopts.EquateEmpty()); diff != "" {
		t.Fatalf("Drain (-want +got):\n%s", diff)
	}
}

// sentTo is what a tap sent to one MAC.
func sentTo(tap Tap, to hwmodel.MAC, size hwmodel.Bytes) Sent {
	return Sent{Tap: tap, Direct: map[hwmodel.MAC]hwmodel.Bytes{to: size}}
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}
