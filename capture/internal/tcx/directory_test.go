package tcx

import (
	"net/netip"
	"testing"

	"huddle/hwmodel"
)

func inPlainMemory(s seed) *Directory {
	return &Directory{seed: s, view: make(view, directorySize), ipv6: map[key]netip.Addr{}, removed: map[int]key{}, leftOut: map[key]bool{}}
}

func (d *Directory) size() (keys int) {
	words := d.view.words()
	for i := range words {
		if words[i].Load() != 0 {
			keys++
		}
	}
	return keys
}

func TestDirectoryHoldsItsStatedNumberOfAddresses(t *testing.T) {
	const vms = 150_000 / 3
	for s := range seed(2) {
		d := inPlainMemory(s)
		// Adding twice must not take two places.
		for _, known := range []bool{true, true, false} {
			for n := range vms {
				a, b, c := byte(n>>16), byte(n>>8), byte(n)
				d.SetMAC(hwmodel.MAC{0x52, 0x54, 0, a, b, c}, known)
				d.SetIP(netip.AddrFrom4([4]byte{10, a, b, c}), known)
				d.SetIP(netip.AddrFrom16([16]byte{0: 0xfd, 13: a, 14: b, 15: c}), known)
			}
			d.Forget()
			want := 0
			if known {
				want = vms
			}
			if d.size() != 3*want || len(d.ipv6) != want {
				t.Fatalf("seed %d: %d keys and %d IPv6 addresses for %d VMs", s, d.size(), len(d.ipv6), want)
			}
		}
	}
}

func TestAFullDirectoryCountsWhatItLeavesOut(t *testing.T) {
	const addresses = directorySize/wordSize + 1000
	d := inPlainMemory(1)
	for _, want := range []int{addresses, addresses, 0} {
		for n := range addresses {
			d.SetMAC(hwmodel.MAC{0x52, 0x54, 0, byte(n >> 16), byte(n >> 8), byte(n)}, want > 0)
		}
		d.Forget()
		if d.size()+d.LeftOut() != want {
			t.Fatalf("%d held and %d left out of %d", d.size(), d.LeftOut(), want)
		}
	}
}
