//go:build lab

package lab_test

import (
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/lab"
)

const (
	crep = "policy = \"crep\"\nmove_cost = \"4MB\"\n"
	// sample is the traffic over which the links are read.
	sample = 2 << 20
	sector = 512
	// rareBridge is at first only on job's host.
	rareBridge = "rare"
)

// story is one cluster's life: web talks to db, which has a local disk, and job is transient.
type story struct {
	*deployment
	web, db, job *lab.Guest
}

func TestLabTalkersEndOnOneHost(t *testing.T) {
	l := sharedLab(t)
	guests := l.Boot(t,
		lab.Spec{Name: "web", On: l.Hosts[0], Disk: l.Disk(t, l.SharedDir(), "web")},
		lab.Spec{Name: "db", On: l.Hosts[1], Disk: l.Disk(t, l.Hosts[1].Dir, "db")},
		lab.Spec{Name: "job", On: l.Hosts[2], Transient: true})
	addBridge(t, l.Hosts[2])
	l.Hosts[2].Virsh(t, "attach-interface", "job", "bridge", rareBridge, "--model", "virtio", "--live")
	s := story{deploy(t, l, crep), guests[0], guests[1], guests[2]}
	s.web.On.Virsh(t, "autostart", s.web.Name)
	// db takes one connection only, so whatever reaches it later came over this one.
	s.db.Background(t, `nc -l -p 5000 -e dd of=/dev/null bs=64k`)
	s.awaitListener(t, 5000)
	s.web.Background(t, fmt.Sprintf(`while [ ! -e /tmp/hush ]; do dd if=/dev/zero bs=256k count=1; sleep 0.2; done | nc %s 5000`, s.db.IP))
	s.web.Background(t, `n=0; while [ ! -e /tmp/hush ] && [ $n -lt 8000 ]; do
		printf '%-512s' $n | dd of=/dev/vda bs=512 seek=$n oflag=direct || break
		n=$((n + 1)); echo $n > /tmp/next; mv /tmp/next /tmp/written; sleep 0.1; done`)

	for _, part := range []struct {
		name string
		run  func(*testing.T)
	}{
		{"a dry run prints the move and moves nothing", s.dryRun},
		{"a guest whose bridge the others lack cannot leave", s.lackingBridge},
		{"web joins db, and the traffic leaves the links", s.move},
		{"web is defined on its target only, with autostart", s.definition},
		{"writes to the shared disk survive", s.writes},
		{"a hot-plugged NIC is captured", s.hotPlug},
		{"a transient guest stays transient", s.transient},
		{"a guest with a local disk stays put", s.localDisk},
	} {
		if !t.Run(part.name, part.run) {
			return
		}
	}
}

func (s story) awaitListener(t *testing.T, port int) {
	s.db.Run(t, fmt.Sprintf(`until netstat -ltn 2>/dev/null | grep -q :%d; do sleep 0.1; done`, port))
}

func number(t *testing.T, g *lab.Guest, file string) int64 {
	t.Helper()
	n, err := strconv.ParseInt(g.Run(t, "cat "+file), 10, 64)
	must(t, err)
	return n
}

func awaitRise(t *testing.T, g *lab.Guest, file string, by int64) (rise int64) {
	t.Helper()
	from := number(t, g, file)
	lab.Await(t, fmt.Sprintf("%s of %s to rise by %d", file, g.Name, by), func() error {
		if rise = number(t, g, file) - from; rise < by {
			return fmt.Errorf("it rose by %d", rise)
		}
		return nil
	})
	return rise
}

func (s story) sentByAll(t *testing.T, network string) (sent int64) {
	for _, host := range s.Hosts {
		sent += host.Sent(t, network)
	}
	return sent
}

// shareOnLinks is the bytes that pass between hosts for each that db receives.
func (s story) shareOnLinks(t *testing.T) float64 {
	before := s.sentByAll(t, lab.GuestNetwork)
	received := awaitRise(t, s.db, "/sys/class/net/eth0/statistics/rx_bytes", sample)
	share := float64(s.sentByAll(t, lab.GuestNetwork)-before) / float64(received)
	t.Logf("%.3f bytes between hosts for each byte that db received", share)
	return share
}

func (s story) awaitCapture(t *testing.T, bytes hwmodel.Bytes, send func()) {
	t.Helper()
	before := s.awaitHosts(t).Traffic.CapturedBytes
	send()
	s.awaitStatus(t, fmt.Sprint(bytes, " more to be captured"), func(now api.Status) bool { return now.Traffic.CapturedBytes >= before+bytes })
}

func (s story) dryRun(t *testing.T) {
	plan := awaitAnswer(t, s.deployment, "a plan", func(p api.Plan) bool { return len(p.Moves) > 0 }, "plan")
	if m := plan.Moves[0]; len(plan.Moves) != 1 || m.VM != "web" || m.From != "kvm1" || m.To != "kvm2" || m.Saving <= 0 || plan.Mode != api.DryRun {
		t.Errorf("plan = %+v", plan)
	}
	decided := s.awaitHosts(t).Decisions
	if share := s.shareOnLinks(t); share < 0.9 {
		t.Errorf("the guests are apart, but their traffic is not on the links")
	}
	s.awaitStatus(t, "more decisions", func(now api.Status) bool { return now.Decisions >= decided+2 })
	printed := slices.DeleteFunc(strings.Split(s.brain.Log(), "\n"), func(line string) bool {
		return !strings.Contains(line, "web") || !strings.Contains(line, "kvm1") || !strings.Contains(line, "kvm2")
	})
	if t.Logf("printed: %q", printed); len(printed) != 1 {
		t.Error("want the move printed once")
	}
	for _, g := range []*lab.Guest{s.web, s.db, s.job} {
		if begun, _ := g.Migrations(); begun > 0 || g.Settled(t) != g.On {
			t.Errorf("%s was migrated", g.Name)
		}
	}
}

func addBridge(t *testing.T, host *lab.Host) {
	host.Must(t, "ip", "link", "add", rareBridge, "type", "bridge")
}

func (s story) lackingBridge(t *testing.T) {
	s.expectStuck(t, s.job, "bridge "+rareBridge)
	_, err := ask[api.Undrained](s.deployment, "undrain", s.job.On.Name)
	must(t, err)
	addBridge(t, s.Hosts[0])
}

func (s story) expectStuck(t *testing.T, g *lab.Guest, reason string) {
	drain, err := ask[api.Drain](s.deployment, "drain", g.On.Name)
	must(t, err)
	if len(drain.Stuck) != 1 || drain.Stuck[0].VM != g.Name || !strings.Contains(drain.Stuck[0].Reason, reason) {
		t.Errorf("drain = %+v, want %s stuck for %s", drain, g.Name, reason)
	}
}

func (s story) move(t *testing.T) {
	onLink := -s.web.On.Sent(t, lab.MigrationNetwork)
	s.reloadBrain(t, crep+`mode = "automatic"`)
	s.awaitStatus(t, "a migration", func(now api.Status) bool { return now.Moves.Done > 0 })
	moves, on := s.awaitTruth(t, s.web)
	if len(moves) != 1 || on != s.db.On || s.db.Settled(t) != on {
		t.Fatalf("web is on %s after %+v", on, moves)
	}
	// The host's name leads to another network, so this also shows that the configured one was taken.
	onLink += s.web.On.Sent(t, lab.MigrationNetwork)
	if t.Logf("the history says %d bytes; the migration link carried %d", moves[0].SentBytes, onLink); onLink < int64(moves[0].SentBytes) || float64(onLink) > 1.2*float64(moves[0].SentBytes) {
		t.Error("they do not agree")
	}
	if share := s.shareOnLinks(t); share > 0.1 {
		t.Error("the traffic is still on the links")
	}
	// db's acknowledgements alone would take minutes to add up to this.
	s.awaitCapture(t, 2*sample, func() {})
}

func (s story) definition(t *testing.T) {
	for _, filter := range []string{"--persistent", "--autostart"} {
		if hosts := s.listedOn(t, s.web, filter); !slices.Equal(hosts, []*lab.Host{s.db.On}) {
			t.Errorf("web is %s on %v", filter, hosts)
		}
	}
}

func (s story) writes(t *testing.T) {
	awaitRise(t, s.web, "/tmp/written", 3)
	s.web.Run(t, "touch /tmp/hush")
	written := number(t, s.web, "/tmp/written")
	disk, err := os.ReadFile(s.web.Disk)
	must(t, err)
	for n := range written {
		if got := strings.TrimSpace(string(disk[n*sector:][:sector])); got != strconv.FormatInt(n, 10) {
			t.Fatalf("sector %d of %d holds %.20q", n, written, got)
		}
	}
}

func (s story) hotPlug(t *testing.T) {
	s.db.On.Virsh(t, "attach-interface", s.web.Name, "bridge", lab.Bridge, "--model", "virtio", "--live")
	s.web.Run(t, `until [ -e /sys/class/net/eth1 ]; do sleep 0.1; done; ip address add 10.99.8.1/24 dev eth1; ip link set eth1 up`)
	s.db.Run(t, `ip address add 10.99.8.2/24 dev eth0`)
	s.db.Background(t, `nc -l -p 5001 -e dd of=/dev/null bs=64k`)
	s.awaitListener(t, 5001)
	// The first NIC has fallen silent.
	s.awaitCapture(t, 4*sample, func() {
		s.web.Background(t, `while [ ! -e /tmp/hush2 ]; do dd if=/dev/zero bs=1M count=1; sleep 0.2; done | nc 10.99.8.2 5001`)
	})
	s.web.Run(t, "touch /tmp/hush2")
}

func (s story) transient(t *testing.T) {
	_, err := ask[api.Drain](s.deployment, "drain", s.job.On.Name)
	must(t, err)
	s.awaitStatus(t, "a second migration", func(now api.Status) bool { return now.Moves.Done > 1 })
	if _, on := s.awaitTruth(t, s.job); on != s.Hosts[0] || len(s.listedOn(t, s.job, "--persistent")) > 0 {
		t.Errorf("job is on %s, and defined on %v", on, s.listedOn(t, s.job, "--persistent"))
	}
	_, err = ask[api.Undrained](s.deployment, "undrain", s.job.On.Name)
	must(t, err)
}

// localDisk matters because libvirt itself would let a guest with any block device go.
func (s story) localDisk(t *testing.T) {
	s.expectStuck(t, s.db, s.db.Disk)
	s.awaitStatus(t, "all else to leave", func(now api.Status) bool { return now.Hosts[1].VMs == 1 && now.Moves.Running == 0 })
	if begun, _ := s.db.Migrations(); begun > 0 || s.db.Settled(t) != s.db.On {
		t.Error("db was migrated")
	}
}
