//go:build lab

package capture

import (
	"regexp"
	"strings"
	"testing"

	"github.com/cilium/ebpf"
	"github.com/cilium/ebpf/link"
	"golang.org/x/sys/unix"

	"huddle/hwmodel"
)

func TestLabCommandTracesWithCapabilitiesAlone(t *testing.T) {
	signals := map[string]unix.Signal{engineEBPF: unix.SIGINT, engineGopacket: unix.SIGTERM}
	forEachEngine(t, func(t *testing.T, name string) {
		forEachKindOfNIC(t, func(t *testing.T, plug func(testing.TB, hwmodel.VMID) *nic) {
			n := plug(t, "vm0")
			p := startCapture(t, n.Device, rights[name], "--interval", "1h")
			p.await("with " + name + ":")
			for _, f := range []frame{
				{to: vmMAC(1), ip: vmIPv4(1), size: 100}, {from: vmMAC(2), to: vmMAC(1), tags: []uint16{dot1Q}, size: 200},
				{to: routerMAC, ip: vmIPv6(1), size: 400}, {to: broadcastMAC, size: 800},
			} {
				n.send(f)
			}
			if status := p.stop(signals[name]); status != 0 {
				t.Errorf("exit status %d", status)
			}
			if !regexp.MustCompile(`^time,src,dst,bytes\n[0-9.]+,vm0,vm1,300\n$`).MatchString(p.stdout()) {
				t.Errorf("trace:\n%s", p.stdout())
			}
			said := p.stderr()
			if !strings.Contains(said, "counted 1500 bytes") || strings.Contains(said, "CAP_BPF") != (name == engineGopacket) {
				t.Errorf("it said:\n%s", said)
			}
			if replayed := execute(t, "%s replay %s --cluster %s --policy static --json", p.Path, p.out, writeCluster(t, 2)); !strings.Contains(replayed, `"total_bytes":300`) {
				t.Errorf("replay: %s", replayed)
			}
		})
	})
}

func TestLabCommandNamesTheRightsThatItLacks(t *testing.T) {
	n := newTap(t, "vm0")
	for engine, want := range map[string]string{engineAuto: "CAP_BPF.*CAP_NET_RAW", engineEBPF: "CAP_BPF and CAP_NET_ADMIN", engineGopacket: "CAP_NET_RAW"} {
		p := startCapture(t, n.Device, nil, "--engine", engine)
		_ = p.Wait()
		if p.ProcessState.ExitCode() != 1 || !regexp.MustCompile(want).MatchString(p.stderr()) {
			t.Errorf("%s: %v: %s", engine, p.ProcessState, p.stderr())
		}
	}
}

func TestLabStoppedOrKilledWatcherIsNotInTheWay(t *testing.T) {
	forEachEngine(t, func(t *testing.T, name string) {
		a, b := newTap(t, "vm0"), newTap(t, "vm1")
		newBridge(t, a.Device, b.Device)
		hooks := func() int {
			found, err := link.QueryPrograms(link.QueryOptions{Target: linkOf(t, a.Device).Attrs().Index, Attach: ebpf.AttachTCXIngress})
			must(t, err)
			return len(found.Programs) + strings.Count(readText(t, "/proc/net/packet"), "\n") - 1
		}
		p := startCapture(t, a.Device, rights[name], "--engine", name)
		p.await("attached")
		if hooks() != 1 {
			t.Fatalf("%d programs and sockets, want 1", hooks())
		}
		must(t, p.Process.Signal(unix.SIGSTOP))
		for range moreThanARing {
			a.send(frame{to: vmMAC(1), size: 100})
			b.receive()
		}
		p.stop(unix.SIGKILL)
		eventually(t, "nothing is attached", func() bool { return hooks() == 0 })
	})
}
