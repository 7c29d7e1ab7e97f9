//go:build lab

package capture

import (
	"bytes"
	"fmt"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/asm"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"huddle/hwmodel"
)

func forEachKindOfNIC(t *testing.T, test func(t *testing.T, plug func(testing.TB, hwmodel.VMID) *nic)) {
	t.Run("tap", func(t *testing.T) { test(t, newTap) })
	t.Run("macvtap", func(t *testing.T) {
		test(t, func(t testing.TB, vm hwmodel.VMID) *nic { return newMacvtap(t, vm, newUplink(t), vmMAC(0)) })
	})
}

func TestLabEnginesPassTheSuite(t *testing.T) {
	forEachEngine(t, func(t *testing.T, name string) {
		forEachKindOfNIC(t, func(t *testing.T, plug func(testing.TB, hwmodel.VMID) *nic) {
			runSuite(t, func(t *testing.T, test func(*testing.T, Engine, func(hwmodel.VMID) guest)) {
				test(t, openEngine(t, name), func(vm hwmodel.VMID) guest {
					n := plug(t, vm)
					return guest{n.Tap, n.send}
				})
			})
		})
	})
}

func TestLabEnginesAgreeWithEachOtherAndTheDevice(t *testing.T) {
	forEachKindOfNIC(t, func(t *testing.T, plug func(testing.TB, hwmodel.VMID) *nic) {
		n, kernel, sockets := plug(t, "a"), openEngine(t, engineEBPF), openEngine(t, engineGopacket)
		asRoot := openEngineAsRoot(t, engineEBPF)
		for _, engine := range []Engine{kernel, sockets, asRoot} {
			engine.Know(vmAddresses(0, 10), Addresses{})
			watch(t, engine, n.Tap)
		}
		frames, _ := everyKindOfFrame()
		random := rand.New(rand.NewPCG(1, 2))
		for range 3000 {
			data := frames[random.IntN(len(frames))].bytes()
			// One byte past the addresses is garbled, to reach the corners of both decoders.
			if len(data) > headersSize {
				data[12+random.IntN(headersSize-12)] = byte(random.Uint32())
			}
			n.sendWith(virtioHeader{}, data)
		}
		sent := drain(t, kernel)
		expectDrain(t, sockets, sent...)
		expectDrain(t, asRoot, sent...)
		if got, want := totalOf(sent[0]), n.counted(); got != want {
			t.Errorf("counted %d bytes, the device %d", got, want)
		}
	})
}

func TestLabGSOFramesCountWhole(t *testing.T) {
	forEachEngine(t, func(t *testing.T, name string) {
		forEachKindOfNIC(t, func(t *testing.T, plug func(testing.TB, hwmodel.VMID) *nic) {
			n, engine := plug(t, "a"), openEngine(t, name)
			engine.Know(vmAddresses(0, 10), Addresses{})
			watch(t, engine, n.Tap)
			const tcp = 6
			v4, v6 := frame{to: vmMAC(1), ip: vmIPv4(1), size: 65000}.bytes(), frame{to: routerMAC, ip: vmIPv6(2), size: 33000}.bytes()
			v4[ethernetSize+9], v4[ethernetSize+ipv4Size+12] = tcp, 5<<4
			v6[ethernetSize+6], v6[ethernetSize+ipv6Size+12] = tcp, 5<<4
			n.sendWith(segmented(unix.VIRTIO_NET_HDR_GSO_TCPV4, 54, ethernetSize+ipv4Size), v4)
			n.sendWith(segmented(unix.VIRTIO_NET_HDR_GSO_TCPV6, 74, ethernetSize+ipv6Size), v6)
			// This asks the kernel to put all but the Ethernet header in separate pages.
			n.sendWith(virtioHeader{2: ethernetSize}, frame{to: routerMAC, ip: vmIPv4(3), size: 9000}.bytes())

			want := sentTo(n.Tap, vmMAC(1), 65000)
			want.addRouted(vmIPv6(2), 33000)
			want.addRouted(vmIPv4(3), 9000)
			expectDrain(t, engine, want)
		})
	})
}

// exchange has two watched guests talk. Each frame must arrive unchanged, and count for its sender alone.
func exchange(t *testing.T, engine Engine, a, b *nic) {
	t.Helper()
	for _, f := range []frame{{to: vmMAC(2), size: 100}, {to: vmMAC(2), tags: []uint16{dot1Q}, size: 200}, {to: broadcastMAC, size: 400}} {
		f.from = vmMAC(1)
		if a.send(f); !bytes.Equal(b.receive(), f.bytes()) {
			t.Errorf("%+v arrived changed", f)
		}
	}
	b.send(frame{from: vmMAC(2), to: vmMAC(1), size: 800})
	a.receive()
	want := sentTo(a.Tap, vmMAC(2), 300)
	want.Other = 400
	expectDrain(t, engine, want, sentTo(b.Tap, vmMAC(1), 800))
}

func TestLabForwardedFramesCountOnceAndArriveUnchanged(t *testing.T) {
	forEachEngine(t, func(t *testing.T, name string) {
		engine := openEngine(t, name)
		a, b := newTap(t, "a"), newTap(t, "b")
		newBridge(t, a.Device, b.Device)
		watch(t, engine, a.Tap, b.Tap)
		exchange(t, engine, a, b)

		uplink := newUplink(t)
		a, b = newMacvtap(t, "a", uplink, vmMAC(1)), newMacvtap(t, "b", uplink, vmMAC(2))
		watch(t, engine, a.Tap, b.Tap)
		exchange(t, engine, a, b)
	})
}

func TestLabMigratingVMCountsOnce(t *testing.T) {
	forEachEngine(t, func(t *testing.T, name string) {
		source, target := openEngine(t, name), openEngine(t, name)
		old, arrived := newTap(t, "a"), newTap(t, "a")
		newBridge(t, old.Device, arrived.Device)
		watch(t, source, old.Tap)
		watch(t, target, arrived.Tap)
		// The bridge floods each frame to the VM's other tap.
		old.send(frame{to: vmMAC(2), size: 100})
		arrived.receive()
		arrived.send(frame{to: vmMAC(2), size: 200})
		old.receive()
		old.unplug()
		watch(t, source)
		expectDrain(t, source, sentTo(old.Tap, vmMAC(2), 100))
		expectDrain(t, target, sentTo(arrived.Tap, vmMAC(2), 200))
	})
}

func TestLabTapsComeAndGo(t *testing.T) {
	forEachEngine(t, func(t *testing.T, name string) {
		engine, tap := openEngine(t, name), Tap{VM: "a", Device: newName()}
		if err := engine.Watch([]Tap{tap})[tap.Device]; err == nil || !strings.Contains(err.Error(), "no network device") {
			t.Errorf("watching a missing device: %v", err)
		}
		for range 3 {
			n := openTap(t, tap, 1, unix.IFF_VNET_HDR)
			watch(t, engine, tap)
			n.send(frame{to: vmMAC(1), size: 100})
			execute(t, "ip link set %s down", tap.Device)
			watch(t, engine, tap)
			execute(t, "ip link set %s up", tap.Device)
			n.send(frame{to: vmMAC(1), size: 100})
			n.unplug()
		}
		expectDrain(t, engine, sentTo(tap, vmMAC(1), 600))

		n, heir := openTap(t, tap, 1, unix.IFF_VNET_HDR), Tap{VM: "b", Device: tap.Device}
		watch(t, engine, tap)
		n.send(frame{to: vmMAC(1), size: 100})
		watch(t, engine, heir)
		n.send(frame{to: vmMAC(1), size: 200})
		expectDrain(t, engine, sentTo(tap, vmMAC(1), 100), sentTo(heir, vmMAC(1), 200))

		tunnel := newName()
		execute(t, "ip tuntap add %s mode tun", tunnel)
		if err := engine.Watch([]Tap{{VM: "a", Device: tunnel}})[tunnel]; err == nil || !strings.Contains(err.Error(), "no Ethernet") {
			t.Errorf("watching a tunnel: %v", err)
		}
	})
}

func TestLabDrainsThatRaceWithSendersLoseNothing(t *testing.T) {
	const queues, each, peers = 4, 60_000, 3
	forEachEngine(t, func(t *testing.T, name string) {
		n, engine := openTap(t, Tap{VM: "a", Device: newName()}, queues, unix.IFF_MULTI_QUEUE), openEngine(t, name)
		engine.Know(vmAddresses(0, peers), Addresses{})
		watch(t, engine, n.Tap)
		var senders sync.WaitGroup
		var finished atomic.Int32
		for q, queue := range n.queues {
			senders.Go(func() {
				defer finished.Add(1)
				for i := range each {
					// Every other frame has an address of its own. A frame's size tells where it went.
					f := frame{to: madeUpMAC(q*each + i), size: 100}
					if i%2 == 0 {
						f = frame{to: vmMAC(i % peers), size: 101 + i%peers}
					}
					if _, err := unix.Write(queue, f.bytes()); err != nil {
						t.Error(err)
						return
					}
				}
			})
		}
		defer senders.Wait()
		var frames, dropped uint64
		for last := false; !last; {
			last = finished.Load() == queues
			for _, sent := range drain(t, engine) {
				dropped += sent.DroppedFrames
				frames += framesIn(t, sent, peers)
			}
		}
		if frames+dropped != queues*each || name == engineEBPF && dropped > 0 {
			t.Errorf("%d frames counted and %d dropped, of %d", frames, dropped, queues*each)
		}
	})
}

func framesIn(t *testing.T, sent Sent, peers int) (frames uint64) {
	take := func(total, each hwmodel.Bytes) {
		if frames += uint64(total / each); total%each != 0 {
			t.Fatalf("%d bytes are not frames of %d", total, each)
		}
	}
	for peer := range peers {
		take(sent.Direct[vmMAC(peer)], hwmodel.Bytes(101+peer))
		delete(sent.Direct, vmMAC(peer))
	}
	for mac, size := range sent.Direct {
		if frames++; size != 100 {
			t.Fatalf("%s has %d bytes, but was sent one frame of 100", mac, size)
		}
	}
	take(sent.Other, 100)
	return frames
}

// moreThanARing is a number of frames that no ring holds.
const moreThanARing = ringBlocks * ringBlockSize / 64

func TestLabFullRingCountsItsDropsAndRecovers(t *testing.T) {
	n, engine := newTap(t, "a"), openEngine(t, engineGopacket)
	watch(t, engine, n.Tap)
	counter := engine.(*watcher).counters[n.Tap].(*socketCounter)
	for range 3 {
		counter.mu.Lock()
		for range moreThanARing {
			n.send(frame{to: vmMAC(1), size: 100})
		}
		counter.mu.Unlock()
		sent := drain(t, engine)[0]
		if counted := uint64(totalOf(sent) / 100); sent.DroppedFrames == 0 || counted+sent.DroppedFrames != moreThanARing {
			t.Errorf("%d frames counted and %d dropped, of %d", counted, sent.DroppedFrames, moreThanARing)
		}
		n.send(frame{to: vmMAC(1), size: 60})
		expectDrain(t, engine, sentTo(n.Tap, vmMAC(1), 60))
	}
}

func TestLabRingIsReadBetweenDrainsWithoutAllocating(t *testing.T) {
	const batch, batches = 1850, 8
	n, engine := openTap(t, Tap{VM: "a", Device: newName()}, 1, 0), openEngine(t, engineGopacket)
	watch(t, engine, n.Tap)
	// The reader must also wake after the socket has had an error.
	execute(t, "ip link set %s down", n.Device)
	execute(t, "ip link set %s up", n.Device)
	counter := engine.(*watcher).counters[n.Tap].(*socketCounter)
	data := frame{to: routerMAC, tags: []uint16{dot1AD, dot1Q}, ip: vmIPv6(1), size: 100}.bytes()
	position := func() int {
		counter.mu.Lock()
		defer counter.mu.Unlock()
		return counter.ring.block
	}
	allocations := testing.AllocsPerRun(batches-1, func() {
		before := position()
		for range batch {
			_, err := unix.Write(n.queues[0], data)
			must(t, err)
		}
		eventually(t, "a full block is read", func() bool { return position() != before })
	})
	if allocations > 10 {
		t.Errorf("%v allocations for %d frames", allocations, batch)
	}
	expectDrain(t, engine, sentTo(n.Tap, routerMAC, batch*batches*100))
}

// attachVerdict puts a program at the head of a device's chain, and returns how many frames it has seen.
func attachVerdict(t testing.TB, device string, verdict int32) (seen func() uint64) {
	count, err := ebpf.NewMap(&ebpf.MapSpec{Type: ebpf.Array, KeySize: 4, ValueSize: 8, MaxEntries: 1})
	must(t, err)
	program, err := ebpf.NewProgram(&ebpf.ProgramSpec{Type: ebpf.SchedCLS, Instructions: asm.Instructions{
		asm.LoadMapValue(asm.R1, count.FD(), 0), asm.Mov.Imm(asm.R2, 1), asm.StoreXAdd(asm.R1, asm.R2, asm.DWord),
		asm.Mov.Imm(asm.R0, verdict), asm.Return(),
	}})
	must(t, err)
	attached, err := link.AttachTCX(link.TCXOptions{
		Interface: linkOf(t, device).Attrs().Index, Program: program, Attach: ebpf.AttachTCXIngress, Anchor: link.Head(),
	})
	must(t, err)
	t.Cleanup(func() { attached.Close(); program.Close(); count.Close() })
	return func() (frames uint64) {
		must(t, count.Lookup(uint32(0), &frames))
		return frames
	}
}

func TestLabEarlierProgramHidesNothingAndStillRuns(t *testing.T) {
	const pass = 0
	forEachEngine(t, func(t *testing.T, name string) {
		n, engine := newTap(t, "a"), openEngine(t, name)
		seen := attachVerdict(t, n.Device, pass)
		watch(t, engine, n.Tap)
		n.send(frame{to: vmMAC(1), size: 100})
		expectDrain(t, engine, sentTo(n.Tap, vmMAC(1), 100))
		if seen() != 1 {
			t.Errorf("the other program saw %d frames, want 1", seen())
		}
	})
}

// libvirt limits a guest with a u32 filter on the ingress qdisc. Here the filter's action is to
// redirect, which shows as plainly as policing that it ran, and which more kernels have.
func TestLabIngressQdiscKeepsWorking(t *testing.T) {
	forEachEngine(t, func(t *testing.T, name string) {
		for _, qdiscFirst := range []bool{true, false} {
			t.Run(fmt.Sprint("qdisc first=", qdiscFirst), func(t *testing.T) {
				n, sink, engine := newTap(t, "a"), newTap(t, "sink"), openEngine(t, name)
				if !qdiscFirst {
					watch(t, engine, n.Tap)
				}
				execute(t, "tc qdisc add dev %s ingress", n.Device)
				execute(t, "tc filter add dev %s parent ffff: protocol all u32 match u32 0 0 action mirred egress redirect dev %s", n.Device, sink.Device)
				watch(t, engine, n.Tap)
				n.send(frame{to: vmMAC(1), size: 100})
				sink.receive()
				execute(t, "tc qdisc delete dev %s ingress", n.Device)
				n.send(frame{to: vmMAC(1), size: 200})
				expectDrain(t, engine, sentTo(n.Tap, vmMAC(1), 300))
			})
		}
	})
}
