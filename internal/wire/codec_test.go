package wire

import (
	"bytes"
	"crypto/ed25519"
	"errors"
	"fmt"
	"math/rand/v2"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
)

func framed(kind Kind, body []byte) []byte {
	message := slices.Concat([]byte(magic), []byte{Version, byte(kind)}, body)
	if kind == KindReport {
		return message
	}
	return append(message, ed25519.Sign(sampleKey, message)...)
}

func bodyOf(name string) []byte {
	message := fixture(name)
	if name != "report" {
		message = message[:len(message)-ed25519.SignatureSize]
	}
	return message[headerSize:]
}

func TestUnknownFieldsAreIgnoredAndUnknownVersionsNamed(t *testing.T) {
	later := func(body []byte) []byte {
		return bytes.ReplaceAll(body, []byte(`{"`), []byte(`{"later":[{"a":1}],"`))
	}
	same(t, sampleReport(), must(DecodeReport(framed(KindReport, later(bodyOf("report"))))))
	same(t, sampleAck(), must(DecodeAck(framed(KindAck, later(bodyOf("ack"))), trusted)))
	same(t, sampleOrder(), must(DecodeOrder(framed(KindOrder, later(bodyOf("order"))), trusted)))
	same(t, sampleMeta(), must(DecodeMeta(later(fixture("meta")))))
	message := fixture("report")
	message[len(magic)] = Version + 1
	if _, err := DecodeReport(message); !errors.Is(err, ErrVersion) {
		t.Error(err)
	}
}

func TestTheSignatureCoversEveryByteAndTheKind(t *testing.T) {
	for i := range fixture("order") {
		message := fixture("order")
		message[i] ^= 1
		if _, err := DecodeOrder(message, trusted); err == nil {
			t.Fatalf("an order with byte %d changed is taken", i)
		}
	}
	ack := fixture("ack")
	ack[len(magic)+1] = byte(KindOrder)
	other := ed25519.PublicKey(ed25519.NewKeyFromSeed(bytes.Repeat([]byte{1}, 32))[32:])
	_, asOrder := DecodeOrder(ack, trusted)
	_, noKeys := DecodeOrder(fixture("order"), nil)
	_, otherKey := DecodeOrder(fixture("order"), []ed25519.PublicKey{other})
	_, blank := DecodeAck(must(SignAck(sampleAck(), nil)), trusted)
	for i, err := range []error{asOrder, noKeys, otherKey, blank} {
		if !errors.Is(err, ErrSignature) {
			t.Errorf("case %d: %v", i, err)
		}
	}
	same(t, sampleOrder(), must(DecodeOrder(fixture("order"), []ed25519.PublicKey{other, trusted[0]})))
}

func TestAReportOutOfBoundsIsRefused(t *testing.T) {
	for name, spoil := range map[string]func(*Report){
		"host":      func(r *Report) { r.Host = "kvm1/../x" },
		"ticket":    func(r *Report) { r.Ticket.Seq = 0 },
		"term":      func(r *Report) { r.Term = 1 << 63 },
		"interval":  func(r *Report) { r.Interval = -1 },
		"busy":      func(r *Report) { r.Busy = 1.5 },
		"cores":     func(r *Report) { r.Inventory.SpareCores = -1 },
		"memory":    func(r *Report) { r.Inventory.Memory = MaxMemory + 1 },
		"twin UUID": func(r *Report) { r.Inventory.VMs[1].ID = r.Inventory.VMs[0].ID },
		"span":      func(r *Report) { r.Traffic.Span = -1 },
		"direct":    func(r *Report) { r.Traffic.Senders[0].Direct[0].Bytes = -1 },
		"routed":    func(r *Report) { r.Traffic.Senders[0].Routed[0].To = netip.Addr{} },
		"sum":       func(r *Report) { r.Traffic.Senders[0].Other = MaxSent },
		"counts":    func(r *Report) { r.Traffic.Senders[0].Direct = make(MACCounts, MaxDirect+1) },
		"sent":      func(r *Report) { r.Orders[0].Sent = -1 },
		"orders":    func(r *Report) { r.Orders = slices.Repeat(r.Orders, MaxOrders+1) },
	} {
		report := sampleReport()
		spoil(report)
		if _, err := DecodeReport(must(EncodeReport(report))); err == nil {
			t.Errorf("%s: taken", name)
		}
	}
	for kind, body := range map[Kind]string{KindOrder: strings.Repeat(" ", 8<<10), KindReport: strings.Repeat("0,", maxValues+1)} {
		if _, err := KindOf(framed(kind, []byte(body))); err == nil || !strings.Contains(err.Error(), "over the limit") {
			t.Errorf("%c: %v", kind, err)
		}
	}
}

func TestAnOddVMIsUnmovableAndSilencesNoHost(t *testing.T) {
	for name, spoil := range map[string]func(*VM){
		"name":  func(vm *VM) { vm.Name = strings.Repeat("é", 9000) },
		"rule":  func(vm *VM) { vm.Rules[0].Kind = "later" },
		"rules": func(vm *VM) { vm.Rules = slices.Repeat(vm.Rules, maxRules+1) },
		"size":  func(vm *VM) { vm.VCPUs, vm.Memory = -1, -1 },
		"state": func(vm *VM) { vm.State = "later" },
	} {
		report := sampleReport()
		spoil(&report.Inventory.VMs[0])
		vms := must(DecodeReport(must(EncodeReport(report)))).Inventory.VMs
		if vm := vms[0]; len(vms) != 2 || vm.Unmovable == "" || len(vm.Name) > maxText || vm.VCPUs < 1 || vm.Memory < 0 {
			t.Errorf("%s: %+v", name, vm)
		}
	}
	if long := strings.Repeat("t", 2000); Clip(long+"a") == Clip(long+"b") {
		t.Error("two tenants became one")
	}
}

func TestADirectoryOf200000VMsFitsInAnAck(t *testing.T) {
	ack := sampleAck()
	ack.Directory.Added = Addresses{MACs: make([]hwmodel.MAC, 2*200_000), IPs: slices.Repeat(sampleIPs, 2*200_000)}
	if got := must(DecodeAck(must(SignAck(ack, nil)), nil)).Directory.Added; len(got.MACs) != 400_000 || len(got.IPs) != 800_000 {
		t.Errorf("%d MACs and %d IPs", len(got.MACs), len(got.IPs))
	}
}

func TestTheLongestNamesFitInMetadata(t *testing.T) {
	meta := Meta{Role: Agent, Name: strings.Repeat("n", maxName), Version: 1, Oldest: 1, Release: "10.10.10", Cores: MaxCores, SpareCores: MaxCores}
	meta.MigrationAddress = strings.Repeat("a", maxAddress)
	same(t, meta, must(DecodeMeta(must(EncodeMeta(meta)))))
}

// Each fuzzer frames and signs its input, so as to get past the header, and demands that whatever
// is taken comes through another round unchanged.
func fuzzBody[M any](f *testing.F, name string, kind Kind, decode func([]byte) (*M, error), encode func(*M) ([]byte, error)) {
	f.Add(bodyOf(name))
	f.Add(fixture(name))
	f.Fuzz(func(t *testing.T, body []byte) {
		_, _ = decode(body)
		if decoded, err := decode(framed(kind, body)); err == nil {
			again := must(decode(must(encode(decoded))))
			same(t, again, must(decode(must(encode(again)))))
		}
	})
}

func FuzzReport(f *testing.F) { fuzzBody(f, "report", KindReport, DecodeReport, EncodeReport) }

func FuzzAck(f *testing.F) {
	fuzzBody(f, "ack", KindAck, func(m []byte) (*Ack, error) { return DecodeAck(m, nil) }, func(a *Ack) ([]byte, error) { return SignAck(a, nil) })
}

func FuzzOrder(f *testing.F) {
	fuzzBody(f, "order", KindOrder,
		func(m []byte) (*Order, error) { return DecodeOrder(m, trusted) }, func(o *Order) ([]byte, error) { return SignOrder(o, sampleKey) })
}

func FuzzMeta(f *testing.F) {
	f.Add(fixture("meta"))
	f.Fuzz(func(t *testing.T, text []byte) {
		if meta, err := DecodeMeta(text); err == nil && (meta.Cores < 0 || strings.ContainsAny(meta.Name, "/@: \n")) {
			t.Errorf("%+v", meta)
		}
	})
}

func FuzzMACCounts(f *testing.F) {
	f.Add(must(sampleReport().Traffic.Senders[0].Direct.MarshalText()))
	f.Fuzz(func(t *testing.T, text []byte) {
		var counts, again MACCounts
		if counts.UnmarshalJSON(fmt.Appendf(nil, `"%s"`, text)) == nil {
			same(t, nil, again.UnmarshalJSON(fmt.Appendf(nil, `"%s"`, must(counts.MarshalText()))))
			same(t, counts, again)
		}
	})
}

// BenchmarkDecodeRound decodes a report from each of 1,000 hosts, with 800,000 counts in all.
func BenchmarkDecodeRound(b *testing.B) {
	random := rand.New(rand.NewPCG(1, 2))
	report := &Report{Host: "kvm1", Ticket: Ticket{"boot", 9}, Interval: time.Second, Traffic: &Traffic{Batch: 1}}
	for vm := range 20 {
		sender := Sender{VM: hwmodel.VMID(fmt.Sprintf("%036d", vm))}
		for peer := range 40 {
			to := hwmodel.MAC{0x52, 0x54, 0, byte(6 * peer), byte(random.Int()), byte(random.Int())}
			sender.Direct = append(sender.Direct, MACCount{to, hwmodel.Bytes(random.IntN(1e8))})
		}
		report.Traffic.Senders = append(report.Traffic.Senders, sender)
	}
	message := must(EncodeReport(report))
	for b.Loop() {
		for range 1000 {
			must(DecodeReport(message))
		}
	}
	b.ReportMetric(float64(len(message)), "bytes/report")
}
