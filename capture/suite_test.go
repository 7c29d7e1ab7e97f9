package capture

import (
	"net/netip"
	"testing"

	"huddle/hwmodel"
)

// guest is the far end of a tap. Once send returns, the frame is in the next Drain.
type guest struct {
	Tap
	send func(frame)
}

// runSuite holds every engine to the same counts. start gives a new engine and a maker of taps for it.
func runSuite(t *testing.T, start func(t *testing.T, test func(*testing.T, Engine, func(vm hwmodel.VMID) guest))) {
	for _, behaviour := range []struct {
		name string
		test func(*testing.T, Engine, func(hwmodel.VMID) guest)
	}{
		{"counts every kind of frame", countsEveryKindOfFrame},
		{"keeps the NICs of a VM apart", keepsNICsApart},
		{"follows the known addresses", followsKnownAddresses},
		{"keeps the last counts of a tap", keepsLastCounts},
		{"has room for a hub's peers, again after each drain", hasRoomForAHub},
		{"confines a flood of made-up addresses", confinesAFlood},
	} {
		t.Run(behaviour.name, func(t *testing.T) { start(t, behaviour.test) })
	}
}

func countsEveryKindOfFrame(t *testing.T, engine Engine, plug func(hwmodel.VMID) guest) {
	g := plug("a")
	engine.Know(vmAddresses(0, 10), Addresses{})
	watch(t, engine, g.Tap)
	frames, want := everyKindOfFrame()
	for _, f := range frames {
		g.send(f)
	}
	want.Tap = g.Tap
	expectDrain(t, engine, want)
	expectDrain(t, engine)
}

func keepsNICsApart(t *testing.T, engine Engine, plug func(hwmodel.VMID) guest) {
	first, second, quiet := plug("a"), plug("a"), plug("b")
	watch(t, engine, first.Tap, second.Tap, quiet.Tap, first.Tap)
	first.send(frame{to: vmMAC(1), size: 100})
	watch(t, engine, first.Tap, second.Tap, quiet.Tap)
	second.send(frame{to: vmMAC(1), size: 200})
	expectDrain(t, engine, sentTo(first.Tap, vmMAC(1), 100), sentTo(second.Tap, vmMAC(1), 200))
}

func followsKnownAddresses(t *testing.T, engine Engine, plug func(hwmodel.VMID) guest) {
	g := plug("a")
	watch(t, engine, g.Tap)
	for _, ip := range []netip.Addr{vmIPv4(1), vmIPv6(1)} {
		asGiven := Addresses{IPs: []netip.Addr{netip.AddrFrom16(ip.As16()).WithZone("eth0"), {}}}
		router := Addresses{MACs: []hwmodel.MAC{routerMAC}}
		size := 100
		for _, change := range [][2]Addresses{{}, {asGiven, {}}, {asGiven, asGiven}, {router, {}}, {{}, router}, {{}, asGiven}} {
			engine.Know(change[0], change[1])
			g.send(frame{to: routerMAC, ip: ip, size: size})
			size++
		}
		want := sentTo(g.Tap, routerMAC, 100+103+105)
		want.addRouted(ip, 101+102+104)
		expectDrain(t, engine, want)
	}
}

func keepsLastCounts(t *testing.T, engine Engine, plug func(hwmodel.VMID) guest) {
	gone, stays := plug("a"), plug("b")
	watch(t, engine, gone.Tap, stays.Tap)
	gone.send(frame{to: vmMAC(1), size: 100})
	watch(t, engine, stays.Tap)
	stays.send(frame{to: vmMAC(1), size: 200})
	must(t, engine.Close())
	expectDrain(t, engine, sentTo(gone.Tap, vmMAC(1), 100), sentTo(stays.Tap, vmMAC(1), 200))
	if failed := engine.Watch([]Tap{stays.Tap}); len(failed) != 1 {
		t.Error("a closed engine took a tap")
	}
}

func hasRoomForAHub(t *testing.T, engine Engine, plug func(hwmodel.VMID) guest) {
	const peers, strangers = 2500, 100
	g := plug("hub")
	engine.Know(vmAddresses(0, 20000), Addresses{})
	watch(t, engine, g.Tap)
	for round := range 3 {
		want := Sent{Tap: g.Tap}
		for n := round * peers; n < (round+1)*peers; n++ {
			if n%5 == 0 {
				g.send(frame{to: routerMAC, ip: vmIPv6(n), size: 100})
				want.addRouted(vmIPv6(n), 100)
			} else {
				g.send(frame{to: vmMAC(n), size: 100})
				want.addDirect(vmMAC(n), 100)
			}
		}
		for n := round * strangers; n < (round+1)*strangers; n++ {
			g.send(frame{to: madeUpMAC(n), size: 100})
			want.addDirect(madeUpMAC(n), 100)
		}
		expectDrain(t, engine, want)
	}
}

func confinesAFlood(t *testing.T, engine Engine, plug func(hwmodel.VMID) guest) {
	const flood = 5000
	flooder, neighbour := plug("a"), plug("b")
	engine.Know(vmAddresses(0, 10), Addresses{})
	watch(t, engine, flooder.Tap, neighbour.Tap)
	for n := range flood {
		flooder.send(frame{to: madeUpMAC(n), ip: outsideIP, size: 100})
	}
	flooder.send(frame{to: vmMAC(1), size: 70})
	flooder.send(frame{to: routerMAC, ip: vmIPv4(2), size: 80})
	neighbour.send(frame{to: routerMAC, size: 90})

	sent := drain(t, engine)
	if got := sent[0]; got.Direct[vmMAC(1)] != 70 || got.Routed[vmIPv4(2)] != 80 {
		t.Errorf("the flood pushed out the flooder's peers: %d and %d bytes", got.Direct[vmMAC(1)], got.Routed[vmIPv4(2)])
	}
	if got := sent[0]; len(got.Direct) > unknownRoom+1 || len(got.Direct) < unknownRoom/2 || totalOf(got) != flood*100+150 {
		t.Errorf("the flood left %d destinations and %d bytes", len(got.Direct), totalOf(got))
	}
	if got := sent[1].Direct[routerMAC]; got != 90 {
		t.Errorf("the neighbour sent %d bytes, want 90", got)
	}
	flooder.send(frame{to: routerMAC, size: 60})
	expectDrain(t, engine, sentTo(flooder.Tap, routerMAC, 60))
}
