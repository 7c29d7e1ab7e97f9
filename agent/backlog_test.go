package agent

import (
	"fmt"
	"maps"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/wire"
)

func flood(vm hwmodel.VMID, from, count int) capture.Sent {
	sent := capture.Sent{Tap: capture.Tap{VM: vm}, Direct: map[hwmodel.MAC]hwmodel.Bytes{}}
	for i := from; i < from+count; i++ {
		sent.Direct[hwmodel.MAC{2, 0, 0, byte(i >> 16), byte(i >> 8), byte(i)}] = 1000
	}
	return sent
}

func TestGuestsThatMakeUpAddressesPushOutNoRealCounts(t *testing.T) {
	const floods = 200
	known := &directory{macs: addressSet[hwmodel.MAC]{macOf(1): true}}
	b := backlog{since: time.Now()}
	for vm := range floods {
		b.add(flood(hwmodel.VMID(fmt.Sprint("loud", vm)), 0, 1500), known)
	}
	b.add(capture.Sent{Tap: capture.Tap{VM: "loud0"}, Direct: map[hwmodel.MAC]hwmodel.Bytes{macOf(1): 1}}, known)
	b.add(capture.Sent{Tap: capture.Tap{VM: "quiet"}, Direct: map[hwmodel.MAC]hwmodel.Bytes{macOf(1): 1, macOf(2): 1}}, known)
	if held := len(b.byVM["loud0"].direct); held != roomUnknown+1 {
		t.Errorf("a flood holds %d counts", held)
	}
	message, err := wire.EncodeReport(&wire.Report{Host: "h", Ticket: wire.Ticket{Boot: "b", Seq: 1}, Interval: 1, Traffic: b.seal(known)})
	if err != nil {
		t.Fatal(err)
	}
	report, err := wire.DecodeReport(message)
	if err != nil {
		t.Fatal(err)
	}
	senders := report.Traffic.Senders
	total := counted([]*wire.Report{report})
	for _, sender := range senders {
		total += sender.Other
	}
	if total != floods*1500*1000+3 || len(senders[floods].Direct) != 2 || !slices.Contains(senders[0].Direct, wire.MACCount{To: macOf(1), Bytes: 1}) {
		t.Errorf("%d bytes in all; the quiet VM has %v", total, senders[floods].Direct)
	}
}

func TestTheBacklogStaysWithinWhatAReportMayHold(t *testing.T) {
	var b backlog
	for vm := range wire.MaxVMs + 5 {
		b.add(capture.Sent{Tap: capture.Tap{VM: hwmodel.VMID(fmt.Sprint(vm))}, Other: hwmodel.Bytes(vm) << 48}, &directory{})
	}
	if last := b.byVM[hwmodel.VMID(fmt.Sprint(wire.MaxVMs+4))]; len(b.byVM) != wire.MaxVMs || b.byVM["1"] != nil || last.other != wire.MaxSent {
		t.Errorf("%d VMs; the last has %d bytes", len(b.byVM), last.other)
	}
}

// knower is an engine that only follows Know.
type knower struct {
	capture.Engine
	macs map[hwmodel.MAC]bool
}

func (k knower) Know(added, removed capture.Addresses) {
	for _, mac := range added.MACs {
		k.macs[mac] = true
	}
	for _, mac := range removed.MACs {
		delete(k.macs, mac)
	}
}

func TestTheEngineKnowsTheDirectoryWhateverChangesAreLostOrRepeated(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		versions := rapid.SliceOfN(rapid.SliceOf(rapid.Map(rapid.ByteMax(7), macOf)), 4, 4).Draw(t, "versions")
		versions[0] = nil
		var held directory
		engine := knower{macs: map[hwmodel.MAC]bool{}}
		for range 10 {
			from, to := rapid.Uint64Max(3).Draw(t, "from"), rapid.Uint64Max(3).Draw(t, "to")
			without := func(a, b uint64) []hwmodel.MAC {
				return slices.DeleteFunc(slices.Clone(versions[a]), func(mac hwmodel.MAC) bool { return slices.Contains(versions[b], mac) })
			}
			wantVersion := held.version.Seq
			if from == 0 || from == wantVersion {
				wantVersion = to
			}
			held.apply(&wire.DirectoryChange{
				From: wire.DirectoryVersion{Seq: from}, To: wire.DirectoryVersion{Seq: to},
				Added: wire.Addresses{MACs: without(to, from)}, Removed: wire.Addresses{MACs: without(from, to)},
			}, engine)
			want := map[hwmodel.MAC]bool{}
			for _, mac := range versions[wantVersion] {
				want[mac] = true
			}
			if held.version.Seq != wantVersion || !maps.Equal(engine.macs, want) || !maps.Equal(held.macs, want) {
				t.Fatalf("at version %d the engine knows %v, want %v", held.version.Seq, engine.macs, want)
			}
		}
	})
}
