//go:build lab

package capture

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"golang.org/x/sys/unix"

	"huddle/hwmodel"
)

// scratchVariable names a folder for the run. It is set only inside the tests' own namespaces.
const scratchVariable = "HUDDLE_CAPTURE_LAB"

// TestMain runs the tests again in namespaces of their own, whose devices and processes vanish with them.
func TestMain(m *testing.M) {
	run := isolate
	if os.Getenv(scratchVariable) != "" {
		run = func() (int, error) {
			if err := furnish(); err != nil {
				return 1, err
			}
			return m.Run(), nil
		}
	}
	status, err := run()
	if err != nil {
		fmt.Fprintln(os.Stderr, "the capture lab needs root and network namespaces:", err)
	}
	os.Exit(status)
}

func isolate() (int, error) {
	scratch, err := os.MkdirTemp("", "huddle-capture")
	if err != nil {
		return 1, err
	}
	defer os.RemoveAll(scratch)
	child := exec.Command("/proc/self/exe", os.Args[1:]...)
	child.Env = append(os.Environ(), scratchVariable+"="+scratch)
	child.Stdout, child.Stderr = os.Stdout, os.Stderr
	child.SysProcAttr = &syscall.SysProcAttr{
		Cloneflags: unix.CLONE_NEWPID, Unshareflags: unix.CLONE_NEWNET | unix.CLONE_NEWNS, Pdeathsig: unix.SIGKILL,
	}
	if err := child.Run(); err != nil && child.ProcessState == nil {
		return 1, err
	}
	return child.ProcessState.ExitCode(), nil
}

// furnish shows these namespaces in /sys and /proc, and stops the host from sending frames of its own.
func furnish() error {
	return errors.Join(
		unix.Mount("proc", "/proc", "proc", 0, ""),
		unix.Mount("sysfs", "/sys", "sysfs", 0, ""),
		unix.Mount("tmpfs", inScratch(""), "tmpfs", 0, "mode=0755"),
		os.WriteFile("/proc/sys/net/ipv6/conf/default/disable_ipv6", []byte("1"), 0),
		exec.Command("ip", "link", "set", "lo", "up").Run(),
	)
}

func inScratch(name string) string { return filepath.Join(os.Getenv(scratchVariable), name) }

func execute(t testing.TB, format string, args ...any) string {
	t.Helper()
	words := strings.Fields(fmt.Sprintf(format, args...))
	output, err := exec.Command(words[0], words[1:]...).CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %v\n%s", words, err, output)
	}
	return string(output)
}

func eventually(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(time.Minute); !holds(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatal("gave up waiting until", what)
		}
	}
}

var devicesMade int

func newName() string {
	devicesMade++
	return fmt.Sprintf("lab%04d", devicesMade)
}

func linkOf(t testing.TB, name string) netlink.Link {
	t.Helper()
	link, err := netlink.LinkByName(name)
	must(t, err)
	return link
}

func newBridge(t testing.TB, ports ...string) {
	name := newName()
	execute(t, "ip link add %s up type bridge mcast_snooping 0", name)
	for _, port := range ports {
		execute(t, "ip link set %s master %s", port, name)
	}
	for _, port := range ports {
		eventually(t, port+" forwards", func() bool {
			state, _ := os.ReadFile("/sys/class/net/" + port + "/brport/state")
			return string(state) == "3\n"
		})
	}
}

// nic is a tap or a macvtap, with the files through which QEMU would send.
type nic struct {
	Tap
	t      testing.TB
	queues []int
}

// virtioHeader precedes each frame. When it is zero, the frame is a plain one.
type virtioHeader [10]byte

// segmented marks a frame for segmentation, and says how much of it to keep in one piece.
func segmented(kind byte, linear, transport uint16) (header virtioHeader) {
	header[0], header[1] = unix.VIRTIO_NET_HDR_F_NEEDS_CSUM, kind
	for i, field := range []uint16{linear, 1400, transport, 16} {
		binary.NativeEndian.PutUint16(header[2+2*i:], field)
	}
	return header
}

func newTap(t testing.TB, vm hwmodel.VMID) *nic {
	return openTap(t, Tap{VM: vm, Device: newName()}, 1, unix.IFF_VNET_HDR)
}

func openTap(t testing.TB, tap Tap, queues int, flags uint16) *nic {
	n := &nic{Tap: tap, t: t}
	t.Cleanup(n.unplug)
	request, err := unix.NewIfreq(tap.Device)
	must(t, err)
	request.SetUint16(unix.IFF_TAP | unix.IFF_NO_PI | flags)
	for range queues {
		n.open("/dev/net/tun")
		must(t, unix.IoctlIfreq(n.queues[len(n.queues)-1], unix.TUNSETIFF, request))
	}
	must(t, netlink.LinkSetUp(linkOf(t, tap.Device)))
	return n
}

// newUplink returns a device for macvtaps to sit on.
func newUplink(t testing.TB) string {
	name, peer := newName(), newName()
	execute(t, "ip link add %s up type veth peer name %s", name, peer)
	execute(t, "ip link set %s up", peer)
	eventually(t, name+" is up", func() bool { return linkOf(t, name).Attrs().OperState == netlink.OperUp })
	return name
}

func newMacvtap(t testing.TB, vm hwmodel.VMID, uplink string, mac hwmodel.MAC) *nic {
	n := &nic{Tap: Tap{VM: vm, Device: newName(), Reversed: true}, t: t}
	execute(t, "ip link add link %s name %s address %s up type macvtap mode bridge", uplink, n.Device, mac)
	numbers, err := os.ReadFile(fmt.Sprintf("/sys/class/net/%s/macvtap/tap%d/dev", n.Device, linkOf(t, n.Device).Attrs().Index))
	must(t, err)
	execute(t, "mknod %s c %s", inScratch(n.Device), strings.ReplaceAll(string(numbers), ":", " "))
	n.open(inScratch(n.Device))
	t.Cleanup(func() {
		n.unplug()
		execute(t, "ip link delete %s", n.Device)
	})
	return n
}

func (n *nic) open(path string) {
	file, err := unix.Open(path, unix.O_RDWR|unix.O_CLOEXEC, 0)
	must(n.t, err)
	n.queues = append(n.queues, file)
}

func (n *nic) unplug() {
	for _, file := range n.queues {
		unix.Close(file)
	}
	n.queues = nil
}

func (n *nic) send(f frame) { n.sendWith(virtioHeader{}, f.bytes()) }

func (n *nic) sendWith(header virtioHeader, data []byte) {
	if _, err := unix.Writev(n.queues[0], [][]byte{header[:], data}); err != nil {
		n.t.Fatalf("sending %d bytes into %s: %v", len(data), n.Device, err)
	}
}

// receive waits for the next frame that reaches the guest.
func (n *nic) receive() []byte {
	n.t.Helper()
	eventually(n.t, "a frame reaches "+n.Device, func() bool {
		ready, _ := unix.Poll([]unix.PollFd{{Fd: int32(n.queues[0]), Events: unix.POLLIN}}, 0)
		return ready == 1
	})
	data := make([]byte, 1<<16)
	size, err := unix.Read(n.queues[0], data)
	must(n.t, err)
	return data[len(virtioHeader{}):size]
}

// counted is what the device's own counter says that the guest sent.
func (n *nic) counted() hwmodel.Bytes {
	statistics := linkOf(n.t, n.Device).Attrs().Statistics
	if n.Reversed {
		return hwmodel.Bytes(statistics.TxBytes)
	}
	return hwmodel.Bytes(statistics.RxBytes)
}

func openEngineAsRoot(t testing.TB, name string) Engine {
	engine, _, err := Open(name)
	must(t, err)
	t.Cleanup(func() { must(t, engine.Close()) })
	return engine
}

func forEachEngine(t *testing.T, test func(t *testing.T, name string)) {
	for _, name := range []string{engineEBPF, engineGopacket} {
		t.Run(name, func(t *testing.T) { test(t, name) })
	}
}
