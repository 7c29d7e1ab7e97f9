package taptrace

import (
	"context"
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/google/go-cmp/cmp"

	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/clusterfile"
)

const clusterText = `
host = [{name = "h", cores = 8, memory = "8GiB"}]
vm = [
	{name = "a", host = "h", vcpus = 1, memory = "1GiB", mac = "52:54:00:00:00:01"},
	{name = "b,1", host = "h", vcpus = 1, memory = "1GiB", mac = ["52:54:00:00:00:02", "52:54:00:00:00:03"]},
]`

// scripted gives one answer to each Watch and each Drain.
type scripted struct {
	capture.Engine
	watches []error
	drains  []capture.Sent
}

func (*scripted) Name() string                { return "ebpf" }
func (*scripted) Know(_, _ capture.Addresses) {}
func (*scripted) Close() error                { return nil }

func (s *scripted) Watch(taps []capture.Tap) map[string]error {
	err := s.watches[0]
	s.watches = s.watches[1:]
	return map[string]error{taps[0].Device: err}
}

func (s *scripted) Drain() ([]capture.Sent, error) {
	sent := s.drains[:1]
	s.drains = s.drains[1:]
	return sent, nil
}

func newTracer(t *testing.T) (tracer *Tracer, out, notes *strings.Builder) {
	cluster, err := clusterfile.Read("cluster.toml", strings.NewReader(clusterText))
	if err != nil {
		t.Fatal(err)
	}
	out, notes = &strings.Builder{}, &strings.Builder{}
	if tracer, err = New(cluster, "a", out, notes); err != nil {
		t.Fatal(err)
	}
	return tracer, out, notes
}

func TestADeviceThatComesBackIsFoundWithinALongInterval(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tracer, _, notes := newTracer(t)
		engine := &scripted{watches: []error{nil, errors.New("vnet0 is gone"), nil}, drains: []capture.Sent{{}}}
		ctx, cancel := context.WithTimeout(t.Context(), 2500*time.Millisecond)
		defer cancel()
		if err := tracer.Run(ctx, engine, Device{Name: "vnet0"}, time.Hour); err != nil || !strings.Contains(notes.String(), "attached to vnet0 again") {
			t.Errorf("%v, with the notes:\n%s", err, notes)
		}
	})
}

func TestTraceHasARowForEachPeerAndAccountsForTheRest(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		tracer, out, notes := newTracer(t)
		mac := func(last byte) hwmodel.MAC { return hwmodel.MAC{0x52, 0x54, 5: last} }
		gone := errors.New("vnet0 is gone")
		engine := &scripted{watches: []error{nil, gone, gone, nil}, drains: []capture.Sent{
			{Direct: map[hwmodel.MAC]hwmodel.Bytes{mac(1): 1, mac(2): 20, mac(3): 300, mac(8): 4, mac(9): 50}, Other: 6},
			{DroppedFrames: 3}, {DroppedFrames: 4},
			{Direct: map[hwmodel.MAC]hwmodel.Bytes{mac(2): 7000}},
		}}
		ctx, cancel := context.WithTimeout(t.Context(), 3500*time.Millisecond)
		defer cancel()
		if err := tracer.Run(ctx, engine, Device{Name: "vnet0"}, time.Second); err != nil {
			t.Fatal(err)
		}
		want := `time,src,dst,bytes
946684801,a,"b,1",320
946684803.5,a,"b,1",7000
attached to vnet0 with ebpf: counting what a sends, until interrupted
warning: vnet0 is gone; waiting for it
warning: the kernel is dropping frames before they are counted; the guest loses none
attached to vnet0 again
counted 7381 bytes:
  7320 to other VMs, in the trace
  1 to the VM's own MACs
  54 to MACs that are not in the cluster file, most of all 52:54:00:00:00:09
  6 broadcast, multicast, or to more addresses than the table holds
7 frames dropped by the kernel before they were counted
`
		if diff := cmp.Diff(want, out.String()+notes.String()); diff != "" {
			t.Errorf("(-want +got):\n%s", diff)
		}
	})
}
