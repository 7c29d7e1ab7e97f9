//go:build lab

package capture_test

import (
	"bytes"
	"fmt"
	"io"
	"log/slog"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/cilium/ebpf"
	"golang.org/x/sys/unix"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/config"
	"huddle/internal/gossip"
	"huddle/internal/keys"
	"huddle/internal/wire"
)

const (
	hostTaps   = 200
	clusterVMs = 20000
	frameSize  = 128
)

// BenchmarkAgentFootprint runs the real 'huddle agent' on a full host, and reads its memory and idle CPU time.
func BenchmarkAgentFootprint(b *testing.B) {
	var taps []*capture.NIC
	for range hostTaps {
		taps = append(taps, capture.NewTap(b, ""))
	}
	socket := startLibvirt(b, taps)
	for _, engine := range []string{"ebpf", "gopacket"} {
		b.Run(engine, func(b *testing.B) { measureAgent(b, engine, socket, taps) })
	}
}

func measureAgent(b *testing.B, engine, socket string, taps []*capture.NIC) {
	const busyReports, idleReports = 2, 6
	brain, began := startBrain(b), time.Now()
	settings := capture.InScratch(engine + ".toml")
	capture.Must(b, os.WriteFile(settings, fmt.Appendf(nil, "name = 'kvm1'\nstate_dir = '/run'\naccept_orders = false\n"+
		"[gossip]\nbind = '127.0.0.1:0'\nseeds = ['%s']\n[capture]\nengine = '%s'\n[libvirt]\nsocket = '%s'\n",
		brain.node.Address(), engine, socket), 0o644))
	agent := capture.Launch(b, capture.AsNobody(capture.Rights[engine]), capture.HuddleBinary(b), "agent", "--config", settings)
	for brain.vms != hostTaps || !brain.informed {
		brain.answer(agent)
	}
	ready := time.Since(began)

	var sent hwmodel.Bytes
	for range busyReports {
		sent += talk(taps)
		for brain.counted < sent && brain.dropped == 0 {
			brain.answer(agent)
		}
	}
	brain.answer(agent)
	start, cpu := time.Now(), agent.CPU()
	for range idleReports {
		brain.answer(agent)
	}
	idle := 100 * float64(agent.CPU()-cpu) / float64(time.Since(start))

	status := capture.ReadText(b, fmt.Sprintf("/proc/%d/status", agent.Process.Pid))
	mebibytes := func(field string) float64 { return float64(capture.SumOf(b, field+`:\s+(\d+) kB`, status)) / 1024 }
	kernel := float64(kernelMemory(b, agent)) / (1 << 20)
	fmt.Printf("%-8s %5.1f MiB = %.1f peak resident (now %.1f anonymous, %.1f binary and mappings) + %.1f in eBPF maps and programs\n",
		engine, mebibytes("VmHWM")+kernel, mebibytes("VmHWM"), mebibytes("RssAnon"), mebibytes("Rss(?:File|Shmem)"), kernel)
	fmt.Printf("%-8s idle %.3f%% of a core; ready in %.1f s; %d of %d bytes reported, %d frames dropped\n",
		engine, idle, ready.Seconds(), brain.counted, sent, brain.dropped)
	b.ReportMetric(mebibytes("VmHWM")+kernel, "MiB")
	b.ReportMetric(idle, "idle-%")
	agent.Stop()
}

// talk has each VM send to 32 peers, one to 2,500, and one to 5,000 made-up addresses.
func talk(taps []*capture.NIC) (sent hwmodel.Bytes) {
	for i, tap := range taps {
		destinations, address := 32, capture.VMMAC
		switch i {
		case 0:
			destinations = 2500
		case 1:
			destinations, address = 5000, capture.MadeUpMAC
		}
		for n := range destinations {
			tap.Send(address(hostTaps+i*32+n), frameSize)
			sent += frameSize
		}
	}
	return sent
}

// kernelMemory is what a process's eBPF maps and attached programs take.
func kernelMemory(b *testing.B, p *capture.Process) (total int64) {
	files, err := filepath.Glob(fmt.Sprintf("/proc/%d/fdinfo/*", p.Process.Pid))
	capture.Must(b, err)
	for _, file := range files {
		// A connection may have closed since the listing.
		text, _ := os.ReadFile(file)
		total += capture.SumOf(b, `memlock:\s+(\d+)`, string(text))
		if id := capture.SumOf(b, `prog_id:\s+(\d+)`, string(text)); id != 0 {
			program, err := ebpf.NewProgramFromID(ebpf.ProgramID(id))
			capture.Must(b, err)
			total += capture.SumOf(b, `memlock:\s+(\d+)`, capture.ReadText(b, fmt.Sprintf("/proc/self/fdinfo/%d", program.FD())))
			info, err := program.Info()
			capture.Must(b, err)
			compiled, _ := info.JitedSize()
			total += int64(compiled)
			program.Close()
		}
	}
	return total
}

// startLibvirt runs a real libvirtd, whose test driver holds a VM for each tap, and returns a socket
// on which that stands in for QEMU's driver.
func startLibvirt(b *testing.B, taps []*capture.NIC) string {
	const asked, given = "qemu:///system", "test:///run/vm"
	capture.Must(b, unix.Mount("tmpfs", "/run", "tmpfs", 0, "mode=1777"))
	b.Cleanup(func() { capture.Must(b, unix.Unmount("/run", unix.MNT_DETACH)) })
	host := "<node>"
	for n, tap := range taps {
		host += fmt.Sprintf(`<domain type="test"><name>vm%d</name><memory unit="GiB">1</memory><vcpu>1</vcpu><os><type>hvm</type></os><devices>
			<disk type="file"><source file="/images/%[1]d"/><target dev="vda"/></disk><interface type="bridge"><mac address="%s"/>
			<source bridge="br0"/><target dev="%s"/><model type="virtio"/></interface></devices></domain>`, n, capture.VMMAC(n), tap.Device)
	}
	capture.Must(b, os.WriteFile(strings.TrimPrefix(given, "test://"), []byte(host+"</node>"), 0o644))
	capture.Must(b, os.WriteFile("/run/libvirtd.conf", []byte("auth_unix_rw = \"none\"\nunix_sock_dir = \"/run\"\n"), 0o644))
	// With no drivers to load, the daemon touches nothing of this machine's.
	capture.Launch(b, syscall.SysProcAttr{}, "env", "LIBVIRT_DRIVER_DIR=/run/none", "libvirtd", "--config", "/run/libvirtd.conf", "--pid-file", "/run/libvirtd.pid")
	capture.Eventually(b, "libvirtd listens", func() bool { _, err := os.Stat("/run/libvirt-sock"); return err == nil })

	const socket = "/run/stand-in"
	listener, err := net.Listen("unix", socket)
	capture.Must(b, err)
	b.Cleanup(func() { listener.Close() })
	capture.Must(b, os.Chmod(socket, 0o666))
	go func() {
		for agent, err := listener.Accept(); err == nil; agent, err = listener.Accept() {
			go relay(agent, []byte(asked), []byte(given))
		}
	}()
	return socket
}

// relay passes a connection on to libvirtd, with one text put for another of the same length.
func relay(agent net.Conn, asked, given []byte) {
	defer agent.Close()
	daemon, err := net.Dial("unix", "/run/libvirt-sock")
	if err != nil {
		return
	}
	defer daemon.Close()
	go func() { _, _ = io.Copy(agent, daemon) }()
	for call := make([]byte, 1<<16); err == nil; {
		var size int
		if size, err = agent.Read(call); err == nil {
			_, err = daemon.Write(bytes.ReplaceAll(call[:size], asked, given))
		}
	}
}

// standInBrain answers one agent as the brain of a large cluster would.
type standInBrain struct {
	b    *testing.B
	node *gossip.Node
	ack  wire.Ack

	vms      int
	informed bool
	counted  hwmodel.Bytes
	dropped  uint64
}

func startBrain(b *testing.B) *standInBrain {
	settings := config.DefaultGossip(wire.Brain)
	settings.Bind = "127.0.0.1:0"
	node, err := gossip.Start(gossip.Options{Config: settings, Meta: wire.Meta{Role: wire.Brain, Name: "brain"}, Log: slog.New(slog.DiscardHandler)})
	capture.Must(b, err)
	b.Cleanup(func() { node.Close() })
	return &standInBrain{b: b, node: node, ack: wire.Ack{Term: 1, Stamp: "now"}}
}

// answer waits for the next report.
func (s *standInBrain) answer(agent *capture.Process) {
	var message []byte
	select {
	case message = <-s.node.Inbox():
	case <-time.After(time.Minute):
		s.b.Fatalf("no report came:\n%s", agent.Log())
	}
	report, err := wire.DecodeReport(message)
	capture.Must(s.b, err)
	if report.Fault != "" && report.Ticket.Seq > 5 {
		s.b.Fatalf("%s:\n%s", report.Fault, agent.Log())
	}
	s.ack.Host, s.ack.Ticket, s.ack.Revision, s.ack.Directory = report.Host, report.Ticket, report.Revision, nil
	if report.Inventory != nil {
		s.vms = len(report.Inventory.VMs)
	}
	if s.informed = report.Directory.Seq == 1; !s.informed {
		s.ack.Directory = &wire.DirectoryChange{To: wire.DirectoryVersion{Epoch: "bench", Seq: 1}, Added: wire.Addresses(capture.VMAddresses(0, clusterVMs))}
	}
	if s.dropped = report.Capture.DroppedFrames; report.Traffic != nil && report.Traffic.Batch > s.ack.Batch {
		s.ack.Batch = report.Traffic.Batch
		for _, sender := range report.Traffic.Senders {
			s.counted += sender.Other
			for _, count := range sender.Direct {
				s.counted += count.Bytes
			}
		}
	}
	signing, _ := keys.NewSigning()
	signed, err := wire.SignAck(&s.ack, signing)
	capture.Must(s.b, err)
	for _, member := range s.node.Members() {
		if member.Role == wire.Agent {
			s.node.Send(member.ID, signed)
		}
	}
}
