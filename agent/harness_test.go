package agent

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/config/agentconfig"
	"huddle/internal/fake"
	"huddle/internal/keys"
	"huddle/internal/wire"
	"huddle/migrate"
)

const interval = 10 * time.Second

// bench is the agent of kvm1, which runs VMs a and b, with the test as its brain. VM c is on kvm2.
type bench struct {
	*testing.T
	options Options
	agent   *Agent
	cluster *fake.Cluster
	key     ed25519.PrivateKey
	stop    func()
	beats   atomic.Int64
	inbox   chan []byte

	mu      sync.Mutex
	members []wire.Member
	reports []*wire.Report
	began   []fake.Migration
	fate    fake.Fate
}

func member(role wire.Role, name, id string) wire.Member {
	return wire.Member{ID: wire.MemberID(id), Meta: wire.Meta{Role: role, Name: name, Version: wire.Version, Oldest: wire.OldestVersion}}
}

func macOf(n byte) hwmodel.MAC { return hwmodel.MAC{0x52, 0x54, 0, 0, 0, n} }

func testVM(name, host string) hwmodel.VM {
	return hwmodel.VM{ID: hwmodel.VMID(name), Name: name, StartsOn: host, VCPUs: 1, Memory: 1 << 30, MACs: []hwmodel.MAC{macOf(name[0])}}
}

// onBench runs a test in a bubble. The agent is not started yet, so that the test can change its options.
func onBench(t *testing.T, test func(*bench)) {
	synctest.Test(t, func(t *testing.T) {
		model, err := hwmodel.NewCluster(
			[]hwmodel.Host{{Name: "kvm1", Cores: 4, SpareCores: 5, Memory: 64 << 30}, {Name: "kvm2", Cores: 4, SpareCores: 5, Memory: 64 << 30}},
			[]hwmodel.VM{testVM("a", "kvm1"), testVM("b", "kvm1"), testVM("c", "kvm2")}, nil)
		if err != nil {
			t.Fatal(err)
		}
		b := &bench{T: t, inbox: make(chan []byte, 16), fate: fake.Fate{Takes: 3 * time.Second}, stop: func() {}}
		b.members = []wire.Member{member(wire.Agent, "kvm1", "1"), member(wire.Agent, "kvm2", "2"), member(wire.Brain, "brain", "3")}
		b.members[1].MigrationAddress = "kvm2.example.com"
		b.cluster = fake.New(model, fake.Options{Fate: func(m fake.Migration) fake.Fate {
			b.mu.Lock()
			defer b.mu.Unlock()
			b.began = append(b.began, m)
			return b.fate
		}})
		var public ed25519.PublicKey
		b.key, public = keys.NewSigning()
		b.options = Options{Config: agentconfig.Default(), Network: b, Log: slog.New(slog.DiscardHandler), Progress: func() { b.beats.Add(1) }}
		b.options.Config.Name, b.options.Config.StateDir, b.options.Config.BrainKeys = "kvm1", t.TempDir(), []ed25519.PublicKey{public}
		b.connect()
		defer func() { b.stop() }()
		test(b)
	})
}

func (b *bench) connect() {
	driver, err := b.cluster.Driver("kvm1")
	b.must(err)
	b.options.Hypervisor = driver
	b.options.Engine = capture.FromSources(func(device string) (capture.Source, error) { return driver.OpenTap(device) })
}

func (b *bench) start() {
	ctx, cancel := context.WithCancel(context.Background())
	b.agent = New(b.options)
	var running sync.WaitGroup
	running.Go(func() { b.agent.Run(ctx) })
	b.stop = func() {
		cancel()
		running.Wait()
		b.must(b.options.Engine.Close())
	}
	b.settle()
}

func (b *bench) restart() {
	b.stop()
	b.connect()
	b.start()
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

func (b *bench) pass(span time.Duration) {
	time.Sleep(span)
	synctest.Wait()
}

func (b *bench) settle() { b.pass(slowLookGap + 2*minLookGap) }

func (b *bench) locked(change func()) {
	b.mu.Lock()
	defer b.mu.Unlock()
	change()
}

func (b *bench) Self() wire.Member       { return b.Members()[0] }
func (b *bench) Announce(meta wire.Meta) { b.locked(func() { b.members[0].Meta = meta }) }
func (b *bench) Inbox() <-chan []byte    { return b.inbox }

func (b *bench) Members() (members []wire.Member) {
	b.locked(func() { members = slices.Clone(b.members) })
	return members
}

func (b *bench) Send(_ wire.MemberID, message []byte) {
	report, err := wire.DecodeReport(message)
	if err != nil {
		b.Error("the brain would refuse a report:", err)
		return
	}
	b.locked(func() { b.reports = append(b.reports, report) })
}

func (b *bench) all() (reports []*wire.Report) {
	b.locked(func() { reports = slices.Clone(b.reports) })
	return reports
}

func (b *bench) last() *wire.Report { return b.all()[len(b.all())-1] }

func (b *bench) migrations() (began []fake.Migration) {
	b.locked(func() { began = slices.Clone(b.began) })
	return began
}

func (b *bench) post(message []byte, err error) {
	b.must(err)
	b.inbox <- message
	b.settle()
}

// ack confirms all of the last report, unless told otherwise.
func (b *bench) ack(changes ...func(*wire.Ack)) {
	report := b.last()
	ack := &wire.Ack{Host: report.Host, Ticket: report.Ticket, Term: 5, Revision: report.Revision, Batch: report.Traffic.Batch}
	for _, change := range changes {
		change(ack)
	}
	b.post(wire.SignAck(ack, b.key))
}

func reportNow(ack *wire.Ack) { ack.ReportNow = true }

// migration is a good order to move a to kvm2.
func (b *bench) migration() *wire.Order {
	return &wire.Order{ID: "m1", Kind: wire.Migrate, Host: "kvm1", Ticket: b.last().Ticket, Term: 5, VM: "a", To: "kvm2"}
}

func (b *bench) give(order *wire.Order) { b.post(wire.SignOrder(order, b.key)) }

func (b *bench) expect(id string, want wire.OrderState) wire.OrderStatus {
	b.Helper()
	got := statusIn(b.last(), id)
	if got.State != want {
		b.Fatalf("order %s is %+v, want %q", id, got, want)
	}
	return got
}

func statusIn(report *wire.Report, id string) wire.OrderStatus {
	for _, status := range report.Orders {
		if status.ID == id {
			return status
		}
	}
	return wire.OrderStatus{}
}

func stateIn(report *wire.Report, id hwmodel.VMID) wire.VMState {
	for _, vm := range report.Inventory.VMs {
		if vm.ID == id {
			return vm.State
		}
	}
	return ""
}

// slow answers with the domains as they were when it was asked, but only after a delay.
type slow struct {
	migrate.Hypervisor
	delay atomic.Int64
}

func (s *slow) Domains(ctx context.Context) ([]migrate.Domain, error) {
	domains, err := s.Hypervisor.Domains(ctx)
	select {
	case <-time.After(time.Duration(s.delay.Load())):
	case <-ctx.Done():
	}
	return domains, err
}
