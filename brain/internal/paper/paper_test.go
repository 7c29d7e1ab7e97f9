package paper_test

import (
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"huddle/brain/internal/paper"
	"huddle/brain/internal/paper/papertest"
	"huddle/hwmodel"
	"huddle/internal/policy"
)

var model = papertest.Model{Hosts: 2, K: 2}

func TestAlpha(t *testing.T) {
	for _, test := range []struct{ cost, configured, inUse, want hwmodel.Bytes }{
		{cost: 999, want: 999},
		{cost: 999, configured: 7, inUse: 8, want: 7},
		{cost: 999, inUse: 1020, want: 1020},
		{cost: 999, inUse: 1040, want: 999},
		{cost: 0, want: 1},
		{cost: math.MaxInt64, want: 1 << 60},
	} {
		cluster := papertest.Model{Hosts: 2, K: 2, Alpha: test.cost}.Cluster(t)
		if got := paper.Alpha(cluster, test.configured, test.inUse); got != test.want {
			t.Errorf("%+v: got %d", test, got)
		}
	}
}

func TestNoGuaranteeHoldsWhereMemoryRunsOutBeforeCores(t *testing.T) {
	hosts, vms := model.Parts()
	hosts[0].Memory, hosts[1].Memory, vms[0].Memory = 400, 300, 100
	cluster := papertest.Build(t, hosts, vms)
	lack := "h1 lacks the memory for 4 VMs of 100 B"
	for room, want := range map[hwmodel.Cores]string{3: "", 4: lack, 9: lack} {
		if got := paper.OutsideModel(cluster, room); got != want {
			t.Errorf("room for %d: got %q, want %q", room, got, want)
		}
	}
}

func TestWeightsForgetTheLightest(t *testing.T) {
	weights := paper.NewWeights(policy.Options{MaxPairs: 8})
	for vm := range hwmodel.VMIndex(9) {
		weights.Set(paper.Pair{vm, 20}, hwmodel.Bytes(100-vm))
	}
	if len(weights.Edges()) != 7 || weights.Dropped != 2 || weights.Of(paper.Pair{6, 20}) != 94 {
		t.Errorf("dropped %d, kept %v", weights.Dropped, weights.Edges())
	}
}

func snapshot(t testing.TB) []byte {
	return paper.Learned{
		Alpha: 300, Components: [][]hwmodel.VMIndex{{0, 1}, {2, 3}},
		Edges: []paper.Edge{{Pair: paper.Pair{0, 2}, Weight: 5}, {Pair: paper.Pair{1, 3}, Weight: 200}},
	}.Encode("crep", model.Cluster(t))
}

func TestASnapshotGoesByUUID(t *testing.T) {
	hosts, vms := model.Parts()
	slices.Reverse(vms)
	got, err := paper.Decode("crep", papertest.Build(t, hosts, vms[:3]), snapshot(t))
	want := paper.Learned{Alpha: 300, Components: [][]hwmodel.VMIndex{{1, 0}}, Edges: []paper.Edge{{Pair: paper.Pair{0, 2}, Weight: 200}}}
	if diff := cmp.Diff(want, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func TestABadSnapshotIsRefusedWithItsCause(t *testing.T) {
	whole := snapshot(t)
	refuses := func(name string, snapshot []byte, want string) {
		if _, err := paper.Decode(name, model.Cluster(t), snapshot); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", snapshot, err, want)
		}
	}
	refuses("det", whole, `of the policy "crep"`)
	refuses("crep", append([]byte{2}, whole[1:]...), "has format 2")
	refuses("crep", append(slices.Clone(whole), 0), "damaged")
	for length := range whole {
		refuses("crep", whole[:length], "damaged")
	}
}
