//go:build lab

package capture

import (
	"fmt"
	"io"
	"net"
	"os"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/vishvananda/netlink"
	"github.com/vishvananda/netns"
	"golang.org/x/sys/unix"
)

const (
	frameSize = 128
	peers     = 16
)

func median(values []float64) float64 {
	return slices.Sorted(slices.Values(values))[len(values)/2]
}

// sumOf adds up the numbers that a pattern's group finds.
func sumOf(t testing.TB, pattern, text string) (total int64) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		total += number(t, match[1])
	}
	return total
}

// rival is one watcher, on a tap of its own.
type rival struct {
	name string
	// start may return nil, if the watcher has no process.
	start func(device string) *process
	// saw stops the watcher and returns the frames that it counted.
	saw    func(*process) int64
	routed bool

	tap     *nic
	process *process
	cpu     time.Duration
	added   []float64
}

func rivals(b *testing.B) []*rival {
	tool := func(ready, line string) func(string) *process {
		return func(device string) *process {
			words := strings.Fields(strings.ReplaceAll(line, "DEVICE", device))
			p := launch(b, syscall.SysProcAttr{}, words[0], words[1:]...)
			p.await(ready)
			return p
		}
	}
	reported := func(pattern string) func(*process) int64 {
		return func(p *process) int64 {
			p.stop(unix.SIGINT)
			return sumOf(b, pattern, p.stdout()+p.stderr())
		}
	}
	control := inScratch("softflowd.ctl")
	asked := func(*process) int64 {
		return sumOf(b, `Packets processed: (\d+)`, execute(b, "softflowctl -c %s statistics", control))
	}
	huddle := func(engine string) func(string) *process {
		return func(device string) *process {
			p := startCapture(b, device, rights[engine], "--engine", engine, "--interval", "10s")
			p.await("attached")
			return p
		}
	}
	inTrace := func(p *process) int64 {
		p.stop(unix.SIGINT)
		return int64(traced(b, p.stdout()) / frameSize)
	}
	inAll := func(p *process) int64 { return reported(`counted (\d+) bytes`)(p) / frameSize }
	var floor func() uint64
	pmacct := inScratch("pmacctd.conf")
	must(b, os.WriteFile(pmacct, []byte("plugins: print\naggregate: src_mac,dst_mac\nprint_output: csv\n"+
		"plugin_buffer_size: 102400\nplugin_pipe_size: 10240000\nprint_refresh_time: 10\n"), 0o644))
	return []*rival{
		{name: "softflowd", start: tool("starting data collection", "softflowd -d -i DEVICE -c "+control), saw: asked},
		{name: "pmacctd", start: tool("link type is", "pmacctd -i DEVICE -f "+pmacct), saw: reported(`(?m)^[0-9a-f:]{17},[0-9a-f:]{17},(\d+),`)},
		{name: "tcpdump", start: tool("listening on", "tcpdump -n -i DEVICE -w /dev/null"), saw: reported(`(\d+) packets captured`)},
		{name: "gopacket", start: huddle(engineGopacket), saw: inTrace},
		{name: "ebpf", start: huddle(engineEBPF), saw: inTrace},
		{name: "ebpf-via-router", start: huddle(engineEBPF), saw: inAll, routed: true},
		{
			name:  "tcx-floor",
			start: func(device string) *process { floor = attachVerdict(b, device, -1); return nil },
			saw:   func(*process) int64 { return int64(floor()) },
		},
	}
}

// BenchmarkCostOfAFrame measures what each watcher adds to writing a frame into a tap: the writer's
// own extra CPU time, against a burst into an unwatched tap beside it, plus the watcher's processes.
func BenchmarkCostOfAFrame(b *testing.B) {
	const rounds, burst = 100, 4000
	var direct, routed [][]byte
	for n := 1; n <= peers; n++ {
		direct = append(direct, frame{to: vmMAC(n), ip: vmIPv4(n), size: frameSize}.bytes())
		routed = append(routed, frame{to: routerMAC, ip: vmIPv4(n), size: frameSize}.bytes())
	}
	bare, all := openTap(b, Tap{Device: newName()}, 1, 0), rivals(b)
	for _, r := range all {
		r.tap = openTap(b, Tap{Device: newName()}, 1, 0)
		r.process = r.start(r.tap.Device)
	}
	cpu := func(r *rival) time.Duration {
		if r.process == nil {
			return 0
		}
		return r.process.cpu()
	}
	for _, r := range all {
		r.cpu = cpu(r)
	}

	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	write := func(tap *nic, frames [][]byte) float64 {
		start := readClock(b, unix.CLOCK_THREAD_CPUTIME_ID)
		for i := range burst {
			if _, err := unix.Write(tap.queues[0], frames[i%peers]); err != nil {
				b.Fatal(err)
			}
		}
		return float64(readClock(b, unix.CLOCK_THREAD_CPUTIME_ID)-start) / burst
	}
	var bareCosts []float64
	for range rounds {
		before := write(bare, direct)
		for _, r := range all {
			frames := direct
			if r.routed {
				frames = routed
			}
			watched, after := write(r.tap, frames), write(bare, direct)
			r.added = append(r.added, watched-(before+after)/2)
			bareCosts, before = append(bareCosts, after), after
		}
	}
	// libpcap hands over its last frames after a time-out of up to a second.
	time.Sleep(1500 * time.Millisecond)
	for _, r := range all {
		r.cpu = cpu(r) - r.cpu
	}

	fmt.Printf("a bare write takes %.0f ns\n%-16s %9s %9s %9s %13s %9s\n", median(bareCosts), "ns added", "writer", "watcher", "both", "of softflowd", "counted")
	cost := func(r *rival) float64 { return median(r.added) + float64(r.cpu)/(rounds*burst) }
	for _, r := range all {
		ratio, share := cost(r)/cost(all[0]), float64(r.saw(r.process))/(rounds*burst)
		fmt.Printf("%-16s %9.0f %9.0f %9.0f %13.3f %8.2f%%\n", r.name, median(r.added), cost(r)-median(r.added), cost(r), ratio, 100*share)
		if share == 0 || strings.HasPrefix(r.name, engineEBPF) && share != 1 {
			b.Errorf("%s counted %.4f of the frames", r.name, share)
		}
		if r.name == engineEBPF || r.name == engineGopacket {
			b.ReportMetric(ratio, r.name+"/softflowd")
		}
	}
}

// inNamespace makes a network namespace with a veth to this one, runs open there, and returns this end.
func inNamespace(b *testing.B, address string, open func()) (device string) {
	runtime.LockOSThread()
	defer runtime.UnlockOSThread()
	home, err := netns.Get()
	must(b, err)
	defer home.Close()
	inner, err := netns.New()
	must(b, err)
	b.Cleanup(func() { inner.Close() })
	defer func() { must(b, netns.Set(home)) }()

	device = newName()
	must(b, netlink.LinkAdd(&netlink.Veth{LinkAttrs: netlink.LinkAttrs{Name: "eth0"}, PeerName: device, PeerNamespace: netlink.NsFd(home)}))
	execute(b, "ip address add %s/24 dev eth0", address)
	execute(b, "ip link set eth0 up")
	must(b, netns.Set(home))
	execute(b, "ip link set %s up", device)
	execute(b, "ip link set %s master bulk", device)
	must(b, netns.Set(inner))
	open()
	return device
}

// BenchmarkBulkTCP compares short transfers over one connection, with and without eBPF on both bridge ports.
func BenchmarkBulkTCP(b *testing.B) {
	const rounds, chunk, chunks = 200, 1 << 20, 64
	execute(b, "ip link add bulk up type bridge")
	defer execute(b, "ip link delete bulk")
	var (
		listener net.Listener
		sender   net.Conn
		err      error
	)
	server := inNamespace(b, "10.0.0.1", func() { listener, err = net.Listen("tcp", "10.0.0.1:5001") })
	must(b, err)
	defer listener.Close()
	client := inNamespace(b, "10.0.0.2", func() { sender, err = net.Dial("tcp", "10.0.0.1:5001") })
	must(b, err)
	defer sender.Close()
	receiver, err := listener.Accept()
	must(b, err)
	defer receiver.Close()

	out, in := make([]byte, chunk), make([]byte, chunk)
	transfer := func() float64 {
		start := time.Now()
		go func() {
			for range chunks {
				// A failure shows in the reader.
				_, _ = sender.Write(out)
			}
		}()
		must(b, receiver.SetReadDeadline(start.Add(time.Minute)))
		for range chunks {
			_, err := io.ReadFull(receiver, in)
			must(b, err)
		}
		return chunk * chunks * 8 / time.Since(start).Seconds()
	}
	engine := openEngine(b, engineEBPF)
	rate := func(taps ...Tap) float64 {
		watch(b, engine, taps...)
		// The first transfer absorbs the pause and the cold caches that follow a change.
		transfer()
		return transfer()
	}
	taps := []Tap{{VM: "client", Device: client}, {VM: "server", Device: server}}
	var ratios, rates []float64
	before := rate()
	for range rounds {
		watched, after := rate(taps...), rate()
		ratios, rates, before = append(ratios, 2*watched/(before+after)), append(rates, after), after
	}
	if got := totalOf(drain(b, engine)[1]); got < rounds*2*chunk*chunks {
		b.Errorf("only %d bytes were counted", got)
	}
	slices.Sort(ratios)
	// For 200 values, these ranks bound the median with 95% confidence.
	fmt.Printf("unwatched %.1f Gbit/s; watched keeps %.1f%% (%.1f%% to %.1f%%)\n", median(rates)/1e9, 100*median(ratios), 100*ratios[85], 100*ratios[114])
	b.ReportMetric(median(ratios), "watched/unwatched")
}
