//go:build lab

package capture

import (
	"net"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"huddle/hwmodel"
)

// These tests need a certain kernel, or modules that a build machine may lack. The test in
// internal/kernels boots a guest for them, and fails unless they pass there.

func inGuest() bool { return os.Getenv("HUDDLE_CAPTURE_GUEST") != "" }

func needGuest(t *testing.T) {
	if !inGuest() {
		t.Skip("TestLabDebianKernels runs this in a guest")
	}
}

func TestGuestWithoutTCXFallsBackAndSaysWhy(t *testing.T) {
	needGuest(t)
	const why = "the kernel has no TCX, which came with Linux 6.6"
	n, unit := newTap(t, "vm0"), slices.Concat(rights[engineEBPF], rights[engineGopacket])
	p := startCapture(t, n.Device, unit)
	p.await("attached")
	n.send(frame{to: vmMAC(1), size: 100})
	if p.stop(unix.SIGINT) != 0 || !strings.Contains(p.stderr(), "falling back to gopacket: "+why) || traced(t, p.stdout()) != 100 {
		t.Errorf("%v:\n%s%s", p.ProcessState, p.stdout(), p.stderr())
	}
	if _, _, err := Open(engineEBPF); err == nil || !strings.Contains(err.Error(), why) {
		t.Errorf("insisting on eBPF: %v", err)
	}
}

func startOpenVSwitch(t *testing.T) {
	dir := t.TempDir()
	t.Setenv("OVS_RUNDIR", dir)
	execute(t, "ovsdb-tool create %s/db", dir)
	launch(t, unix.SysProcAttr{}, "ovsdb-server", dir+"/db", "--remote=punix:"+dir+"/db.sock")
	execute(t, "ovs-vsctl --retry --timeout=60 --no-wait init")
	launch(t, unix.SysProcAttr{}, "ovs-vswitchd", "--pidfile")
}

func TestGuestOpenVSwitchPorts(t *testing.T) {
	needGuest(t)
	startOpenVSwitch(t)
	forEachEngine(t, func(t *testing.T, name string) {
		engine, bridge := openEngine(t, name), newName()
		a, b := newTap(t, "a"), newTap(t, "b")
		// One tap is watched before it becomes a port, and one after.
		watch(t, engine, a.Tap)
		execute(t, "ovs-vsctl --timeout=60 add-br %s -- add-port %[1]s %s -- add-port %[1]s %[3]s", bridge, a.Device, b.Device)
		watch(t, engine, a.Tap, b.Tap)
		// A flow's first frame goes by way of the daemon. Later ones stay in the kernel.
		eventually(t, "the kernel forwards by itself", func() bool {
			exchange(t, engine, a, b)
			return regexp.MustCompile(`packets:[1-9]`).MatchString(execute(t, "ovs-appctl dpctl/dump-flows filter=in_port=%s", a.Device))
		})
	})
}

func TestGuestVLANDevices(t *testing.T) {
	needGuest(t)
	forEachEngine(t, func(t *testing.T, name string) {
		// A bridge and a macvtap each sit on a VLAN of a trunk, as on two hosts.
		trunk, near, far := newUplink(t), newName(), newName()
		peer, err := net.InterfaceByIndex(linkOf(t, trunk).Attrs().ParentIndex)
		must(t, err)
		execute(t, "ip link add link %s name %s up type vlan id 7", trunk, near)
		execute(t, "ip link add link %s name %s up type vlan id 7", peer.Name, far)
		a, b, engine := newTap(t, "a"), newMacvtap(t, "b", far, vmMAC(2)), openEngine(t, name)
		newBridge(t, a.Device, near)
		watch(t, engine, a.Tap, b.Tap)
		exchange(t, engine, a, b)

		// Here the kernel makes the tag, and keeps it beside the frame instead of in it.
		leaving := Tap{VM: "b", Device: peer.Name, Reversed: true}
		watch(t, engine, leaving)
		b.send(frame{from: vmMAC(2), to: vmMAC(1), size: 100})
		a.receive()
		expectDrain(t, engine, sentTo(leaving, vmMAC(1), 100+tagSize))
	})
}

// flood sends what would take minutes at the limit of 1 kB/s, then has the limit lifted. It returns
// the bytes that were sent, and those that got through.
func flood(t *testing.T, from, to *nic, lift string) (sent, arrived hwmodel.Bytes) {
	// The receiver has room for them all, so only the limit drops any.
	const frames, size, lastSize = 400, 500, 60
	for range frames {
		from.send(frame{from: vmMAC(1), to: vmMAC(2), size: size})
	}
	execute(t, "tc qdisc delete dev %s %s", from.Device, lift)
	from.send(frame{from: vmMAC(1), to: vmMAC(2), size: lastSize})
	for len(to.receive()) != lastSize {
		arrived += size
	}
	if arrived == 0 || arrived == frames*size {
		t.Errorf("%d of %d bytes got through the limit", arrived, frames*size)
	}
	return frames*size + lastSize, arrived + lastSize
}

// The commands are those of libvirt's virNetDevBandwidthSet, for <outbound average='1'/>.
func TestGuestBandwidthLimitsStillBite(t *testing.T) {
	needGuest(t)
	forEachEngine(t, func(t *testing.T, name string) {
		t.Run("tap", func(t *testing.T) {
			a, b, engine := newTap(t, "a"), newTap(t, "b"), openEngine(t, name)
			newBridge(t, a.Device, b.Device)
			// libvirt limits a tap before the agent finds it. The second round is a change to a running VM.
			for range 2 {
				execute(t, "tc qdisc add dev %s ingress", a.Device)
				execute(t, "tc filter add dev %s parent ffff: protocol all u32 match u32 0 0 police rate 1kbps burst 1kb mtu 64kb drop flowid :1", a.Device)
				watch(t, engine, a.Tap)
				sent, _ := flood(t, a, b, "ingress")
				expectDrain(t, engine, sentTo(a.Tap, vmMAC(2), sent))
			}
		})
		t.Run("macvtap", func(t *testing.T) {
			uplink, engine := newUplink(t), openEngine(t, name)
			a, b := newMacvtap(t, "a", uplink, vmMAC(1)), newMacvtap(t, "b", uplink, vmMAC(2))
			execute(t, "tc qdisc add dev %s root handle 1: htb default 1", a.Device)
			execute(t, "tc class add dev %s parent 1: classid 1:1 htb rate 1kbps", a.Device)
			execute(t, "tc qdisc add dev %s parent 1:1 handle 2: sfq perturb 10", a.Device)
			watch(t, engine, a.Tap)
			want, arrived := flood(t, a, b, "root")
			// A packet socket sees what leaves a device only after its queue.
			if name == engineGopacket {
				want = arrived
			}
			expectDrain(t, engine, sentTo(a.Tap, vmMAC(2), want))
		})
	})
}
