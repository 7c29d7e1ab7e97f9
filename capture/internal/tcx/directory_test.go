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
	d := inPlainMemory(1)
	words := d.view.words()
	for i := range words {
		words[i].Store(uint64(macKey(hwmodel.MAC{2})))
	}
	for i, step := range []struct {
		last    byte
		known   bool
		leftOut int
	}{{1, true, 1}, {1, true, 1}, {2, true, 2}, {3, false, 2}, {1, false, 1}, {2, false, 0}} {
		if d.SetMAC(hwmodel.MAC{0x52, 5: step.last}, step.known); d.LeftOut() != step.leftOut {
			t.Fatalf("step %d: %d are left out, want %d", i, d.LeftOut(), step.leftOut)
		}
	}
}
