package wire

import (
	"bytes"
	"crypto/ed25519"
	"encoding/base64"
	"net/netip"
	"os"
	"testing"
	"time"

	"github.com/google/go-cmp/cmp"
	"github.com/google/go-cmp/cmp/cmpopts"

	"huddle/hwmodel"
)

var (
	sampleKey = ed25519.NewKeyFromSeed(make([]byte, ed25519.SeedSize))
	trusted   = []ed25519.PublicKey{ed25519.PublicKey(sampleKey[ed25519.SeedSize:])}
	sampleIPs = []netip.Addr{netip.MustParseAddr("192.0.2.7"), netip.MustParseAddr("2001:db8::7")}
	sampleMAC = hwmodel.MAC{0x52, 0x54, 0, 1, 2, 3}
)

func sampleReport() *Report {
	return &Report{
		Host: "kvm1", Ticket: Ticket{"boot", 9}, OrdersFrom: 8, Echo: "stamp", Term: 3, Interval: 10 * time.Second,
		RefusesOrders: "told to", Fault: "hung", Brains: []string{"group"}, Busy: 0.25, Revision: 2,
		Inventory: &Inventory{CPUs: 32, Cores: 63, SpareCores: 65, Memory: 200 << 30, Offers: "bridge br0\nbridge br1", VMs: []VM{{
			ID: "vm-uuid", Name: "db-1", VCPUs: 2, Memory: 8 << 30, State: Outgoing, MACs: []hwmodel.MAC{sampleMAC}, IPs: sampleIPs,
			Autostart: true, Tenant: "shop", Needs: "bridge br0", Blind: []string{"SR-IOV"},
			Rules: []hwmodel.Rule{{Kind: hwmodel.Only, VMs: []hwmodel.Pattern{"db-*"}, Hosts: []hwmodel.Pattern{"kvm?"}}},
		}, {ID: "other-uuid", Name: "gpu", VCPUs: 1, Memory: 1 << 30, State: Running, Unmovable: "it has a GPU"}}},
		Traffic: &Traffic{Batch: 4, Span: 9 * time.Second, Senders: []Sender{{
			VM: "vm-uuid", Direct: MACCounts{{hwmodel.MAC{0xfe, 0xff, 0xff, 0xff, 0xff, 0xff}, 1 << 40}, {sampleMAC, 60}},
			Routed: []RoutedCount{{sampleIPs[1], 1500}}, Other: 42,
		}}},
		Capture:   Capture{Engine: "gopacket", Fallback: "no eBPF", DroppedFrames: 1},
		Directory: DirectoryVersion{"epoch", 6},
		Orders:    []OrderStatus{{ID: "order", State: Ended, Error: "aborted", Stalled: true, Sent: 5, Remaining: 6}},
	}
}

func sampleAck() *Ack {
	return &Ack{
		Host: "kvm1", Ticket: Ticket{"boot", 9}, Term: 3, Stamp: "stamp", Revision: 2, Batch: 4, Forget: []string{"order"}, ReportNow: true,
		Directory: &DirectoryChange{
			From: DirectoryVersion{"epoch", 6}, To: DirectoryVersion{"next", 7},
			Added: Addresses{MACs: []hwmodel.MAC{sampleMAC}, IPs: sampleIPs}, Removed: Addresses{MACs: []hwmodel.MAC{{2}}},
		},
	}
}

func sampleOrder() *Order {
	return &Order{
		ID: "order", Kind: Migrate, Host: "kvm1", Ticket: Ticket{"boot", 9}, Term: 3, VM: "vm-uuid", To: "kvm2",
		Bandwidth: 1e9, Deadline: time.Hour, Stall: time.Minute, AutoConverge: true, Autostart: true,
	}
}

func sampleMeta() Meta {
	return Meta{Role: Agent, Name: "kvm1", Version: 1, Oldest: 1, Release: "0.1.0", Cores: 63, SpareCores: 65, MigrationAddress: "kvm1.example.com", Group: "group"}
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// fixture reads a message as a released version wrote it. A signature is on a line of its own, in base64.
// These files never change: a new version of the protocol adds a folder.
func fixture(name string) []byte {
	body, signature, _ := bytes.Cut(must(os.ReadFile("testdata/v1/"+name)), []byte("\n"))
	return append(body, must(base64.StdEncoding.DecodeString(string(signature)))...)
}

func same[T any](t *testing.T, want, got T) {
	t.Helper()
	if diff := cmp.Diff(want, got, cmpopts.EquateComparable(netip.Addr{}), cmpopts.EquateEmpty()); diff != "" {
		t.Error(diff)
	}
}

func TestMessagesOfVersionOneAreStillRead(t *testing.T) {
	same(t, sampleReport(), must(DecodeReport(fixture("report"))))
	same(t, sampleAck(), must(DecodeAck(fixture("ack"), trusted)))
	same(t, sampleOrder(), must(DecodeOrder(fixture("order"), trusted)))
	same(t, sampleMeta(), must(DecodeMeta(fixture("meta"))))
}

func TestWhatIsEncodedIsDecoded(t *testing.T) {
	same(t, sampleReport(), must(DecodeReport(must(EncodeReport(sampleReport())))))
	same(t, sampleAck(), must(DecodeAck(must(SignAck(sampleAck(), sampleKey)), trusted)))
	same(t, sampleOrder(), must(DecodeOrder(must(SignOrder(sampleOrder(), sampleKey)), trusted)))
	same(t, sampleMeta(), must(DecodeMeta(must(EncodeMeta(sampleMeta())))))
}
