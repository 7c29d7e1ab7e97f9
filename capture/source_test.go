package capture

import (
	"errors"
	"fmt"
	"io"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/gopacket/gopacket"

	"huddle/hwmodel"
)

type delivery struct {
	headers []byte
	length  int
}

// pipe is a Source that gives what was sent before it was closed, then ends.
type pipe struct {
	frames chan delivery
	once   sync.Once
}

func newPipe() *pipe { return &pipe{frames: make(chan delivery, 16)} }

func (p *pipe) Close() { p.once.Do(func() { close(p.frames) }) }

func (p *pipe) ZeroCopyReadPacketData() ([]byte, gopacket.CaptureInfo, error) {
	next, open := <-p.frames
	if !open {
		return nil, gopacket.CaptureInfo{}, io.EOF
	}
	return next.headers, gopacket.CaptureInfo{Length: next.length}, nil
}

func (p *pipe) send(f frame) {
	p.frames <- delivery{f.bytes()[:min(f.size, headersSize)], f.size}
	synctest.Wait()
}

var errNoPipe = errors.New("no such pipe")

func fromPipes(t *testing.T, pipes map[string]*pipe) Engine {
	engine := FromSources(func(device string) (Source, error) {
		if pipes[device] == nil {
			return nil, errNoPipe
		}
		return pipes[device], nil
	})
	t.Cleanup(func() { must(t, engine.Close()) })
	return engine
}

func TestSourcesPassTheSuite(t *testing.T) {
	runSuite(t, func(t *testing.T, test func(*testing.T, Engine, func(hwmodel.VMID) guest)) {
		synctest.Test(t, func(t *testing.T) {
			pipes := map[string]*pipe{}
			test(t, fromPipes(t, pipes), func(vm hwmodel.VMID) guest {
				device := fmt.Sprint("pipe", len(pipes))
				pipes[device] = newPipe()
				return guest{Tap{VM: vm, Device: device}, pipes[device].send}
			})
		})
	})
}

func TestSourceCountsTheLengthThatItStates(t *testing.T) {
	tap, source := Tap{VM: "a", Device: "p"}, newPipe()
	engine := fromPipes(t, map[string]*pipe{"p": source})
	watch(t, engine, tap)
	headers := frame{to: vmMAC(1), ip: vmIPv4(1), size: 42}.bytes()
	for _, length := range []int{1, 1 << 30, 1 << 30, 1 << 30, 1 << 30, 0, -5} {
		source.frames <- delivery{headers, length}
	}
	source.frames <- delivery{headers[:ethernetSize-1], 7}
	watch(t, engine)
	want := sentTo(tap, vmMAC(1), 1+4<<30)
	want.Other = 7
	expectDrain(t, engine, want)
}

func TestSourceThatFailedIsOpenedAgain(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tap, pipes := Tap{VM: "a", Device: "p"}, map[string]*pipe{}
		engine := fromPipes(t, pipes)
		if err := engine.Watch([]Tap{tap})["p"]; !errors.Is(err, errNoPipe) {
			t.Fatalf("Watch: %v", err)
		}
		for range 3 {
			pipes["p"] = newPipe()
			watch(t, engine, tap)
			pipes["p"].send(frame{to: vmMAC(1), size: 100})
			pipes["p"].Close()
			synctest.Wait()
		}
		expectDrain(t, engine, sentTo(tap, vmMAC(1), 300))
	})
}

func TestSlowTapsAreAttachedOverSeveralCalls(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const perCall = 5
		engine := FromSources(func(string) (Source, error) {
			time.Sleep(attachPatience / perCall)
			return newPipe(), nil
		})
		defer engine.Close()
		var taps []Tap
		for n := range 3 * perCall {
			taps = append(taps, Tap{VM: "a", Device: fmt.Sprint(n)})
		}
		for _, want := range []int{2 * perCall, perCall, 0} {
			failed := engine.Watch(taps)
			if len(failed) != want {
				t.Fatalf("%d taps are left, want %d", len(failed), want)
			}
			for _, err := range failed {
				if !errors.Is(err, ErrPostponed) {
					t.Fatal(err)
				}
			}
		}
	})
}

func TestDeviceClaimedByTwoVMsCountsOnce(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		first, source := Tap{VM: "a", Device: "p"}, newPipe()
		engine := fromPipes(t, map[string]*pipe{"p": source})
		if engine.Watch([]Tap{first, {VM: "b", Device: "p"}})["p"] == nil {
			t.Error("the clash was not reported")
		}
		source.send(frame{to: vmMAC(1), size: 100})
		expectDrain(t, engine, sentTo(first, vmMAC(1), 100))
	})
}

func TestCountingAllocatesNothing(t *testing.T) {
	vms, table := newDirectory(), newTally()
	vms.know(vmAddresses(0, 10), Addresses{})
	frames, _ := everyKindOfFrame()
	var cut [][]byte
	for _, f := range frames {
		for size := range min(f.size, headersSize) + 1 {
			cut = append(cut, f.bytes()[:size])
		}
	}
	allocations := testing.AllocsPerRun(3, func() {
		for _, headers := range cut {
			table.count(vms, headers, 100)
		}
	})
	if allocations != 0 {
		t.Errorf("%v allocations for %d frames", allocations, len(cut))
	}
}

func TestOpenRefusesAnUnknownEngine(t *testing.T) {
	if _, _, err := Open("pcap"); err == nil || !strings.Contains(err.Error(), "auto, ebpf or gopacket") {
		t.Errorf("Open: %v", err)
	}
}
