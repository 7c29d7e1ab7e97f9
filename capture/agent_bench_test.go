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
	"slices"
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

// measured is a running agent, with what its reports have told the brain.
type measured struct {
	*capture.Process
	ack wire.Ack

	watched, reports int
	informed         bool
	counted          hwmodel.Bytes
	dropped          uint64
}

// BenchmarkAgentFootprint runs the real 'huddle agent' on a full host, and reads its memory and idle CPU time.
// To save time, an agent for each engine watches the same taps at once.
func BenchmarkAgentFootprint(b *testing.B) {
	// Six reports take in the agent's slower timers, of 30 s, twice.
	const busyReports, idleReports = 2, 6
	var taps []*capture.NIC
	for range hostTaps {
		taps = append(taps, capture.NewTap(b, ""))
	}
	engines, socket, brain := []string{"ebpf", "gopacket"}, startLibvirt(b, taps), startBrain(b)
	for _, engine := range engines {
		settings := capture.InScratch(engine + ".toml")
		capture.Must(b, os.WriteFile(settings, fmt.Appendf(nil, "name = '%s'\nstate_dir = '/run'\naccept_orders = false\n"+
			"[gossip]\nbind = '127.0.0.1:0'\nseeds = ['%s']\n[capture]\nengine = '%[1]s'\n[libvirt]\nsocket = '%[3]s'\n",
			engine, brain.node.Address(), socket), 0o644))
		brain.agents[engine] = &measured{
			Process: capture.Launch(b, capture.AsNobody(capture.Rights[engine]), capture.HuddleBinary(b), "agent", "--config", settings),
			ack:     wire.Ack{Term: 1, Stamp: "now"},
		}
	}
	began := time.Now()
	brain.answerUntil(func(agent *measured) bool { return agent.watched == hostTaps && agent.informed })
	fmt.Printf("both agents watch %d taps after %.1f s\n", hostTaps, time.Since(began).Seconds())

	var sent hwmodel.Bytes
	for range busyReports {
		sent += talk(taps)
		brain.answerUntil(func(agent *measured) bool { return agent.counted >= sent || agent.dropped > 0 })
	}

	// Each agent is timed from one of its reports to another, so that it is charged for whole rounds.
	type reading struct {
		at  time.Time
		cpu time.Duration
	}
	readings := map[*measured][]reading{}
	for _, agent := range brain.agents {
		agent.reports = 0
	}
	brain.answerUntil(func(agent *measured) bool {
		if agent.reports > len(readings[agent]) {
			readings[agent] = append(readings[agent], reading{time.Now(), agent.CPU()})
		}
		return agent.reports > idleReports
	})
	for _, engine := range engines {
		agent := brain.agents[engine]
		first, last := readings[agent][0], readings[agent][idleReports]
		idle := 100 * float64(last.cpu-first.cpu) / float64(last.at.Sub(first.at))
		b.ReportMetric(agent.memory(b, engine), engine+"-MiB")
		b.ReportMetric(idle, engine+"-idle-%")
		fmt.Printf("%-8s idle %.3f%% of a core; %d of %d bytes reported, %d frames dropped\n", engine, idle, agent.counted, sent, agent.dropped)
	}
}

// memory prints the parts, and returns their sum in MiB.
func (m *measured) memory(b *testing.B, engine string) float64 {
	status := capture.ReadText(b, fmt.Sprintf("/proc/%d/status", m.Process.Process.Pid))
	mebibytes := func(field string) float64 { return float64(capture.SumOf(b, field+`:\s+(\d+) kB`, status)) / 1024 }
	kernel := float64(kernelMemory(b, m.Process)) / (1 << 20)
	fmt.Printf("%-8s %5.1f MiB = %.1f peak resident (now %.1f anonymous, %.1f binary and mappings) + %.1f in eBPF maps and programs\n",
		engine, mebibytes("VmHWM")+kernel, mebibytes("VmHWM"), mebibytes("RssAnon"), mebibytes("Rss(?:File|Shmem)"), kernel)
	return mebibytes("VmHWM") + kernel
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

// standInBrain answers agents as the brain of a large cluster would.
type standInBrain struct {
	b      *testing.B
	node   *gossip.Node
	agents map[string]*measured
}

func startBrain(b *testing.B) *standInBrain {
	settings := config.DefaultGossip(wire.Brain)
	settings.Bind = "127.0.0.1:0"
	node, err := gossip.Start(gossip.Options{Config: settings, Meta: wire.Meta{Role: wire.Brain, Name: "brain"}, Log: slog.New(slog.DiscardHandler)})
	capture.Must(b, err)
	b.Cleanup(func() { node.Close() })
	return &standInBrain{b: b, node: node, agents: map[string]*measured{}}
}

// answerUntil asks done of every agent after each report.
func (s *standInBrain) answerUntil(done func(*measured) bool) {
	for timeout := time.After(3 * time.Minute); ; {
		var awaited *measured
		for _, agent := range s.agents {
			if !done(agent) {
				awaited = agent
			}
		}
		if awaited == nil {
			return
		}
		select {
		case message := <-s.node.Inbox():
			s.answer(message)
		case <-timeout:
			s.b.Fatalf("gave up waiting for an agent:\n%s", awaited.Log())
		}
	}
}

func (s *standInBrain) answer(message []byte) {
	report, err := wire.DecodeReport(message)
	capture.Must(s.b, err)
	agent := s.agents[report.Host]
	if report.Fault != "" && agent.watched == hostTaps {
		s.b.Fatalf("%s:\n%s", report.Fault, agent.Log())
	}
	agent.take(report)
	signing, _ := keys.NewSigning()
	signed, err := wire.SignAck(&agent.ack, signing)
	capture.Must(s.b, err)
	for _, member := range s.node.Members() {
		if member.Name == report.Host {
			s.node.Send(member.ID, signed)
		}
	}
}

func (m *measured) take(report *wire.Report) {
	m.reports++
	m.ack.Host, m.ack.Ticket, m.ack.Revision, m.ack.Directory = report.Host, report.Ticket, report.Revision, nil
	if report.Inventory != nil {
		m.watched = len(slices.DeleteFunc(report.Inventory.VMs, func(vm wire.VM) bool { return len(vm.Blind) > 0 }))
	}
	if m.informed = report.Directory.Seq == 1; !m.informed {
		m.ack.Directory = &wire.DirectoryChange{To: wire.DirectoryVersion{Epoch: "bench", Seq: 1}, Added: wire.Addresses(capture.VMAddresses(0, clusterVMs))}
	}
	if m.dropped = report.Capture.DroppedFrames; report.Traffic != nil && report.Traffic.Batch > m.ack.Batch {
		m.ack.Batch = report.Traffic.Batch
		for _, sender := range report.Traffic.Senders {
			m.counted += sender.Other
			for _, count := range sender.Direct {
				m.counted += count.Bytes
			}
		}
	}
}
