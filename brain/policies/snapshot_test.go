package policies_test

import (
	"os"
	"slices"
	"testing"

	"huddle/brain/internal/paper/papertest"
	"huddle/hwmodel"
	"huddle/internal/policy"
)

// The fixtures were taken on this cluster, with v0 and v1 a component and 7 bytes paid between v2 and v4.
// They are never rewritten: every later version must read them.
var fixtureModel = papertest.Model{Hosts: 3, K: 2, Alpha: 10}

func fixture(t testing.TB, name string) []byte {
	snapshot, err := os.ReadFile("testdata/" + name + "-v1.snapshot")
	must(t, err)
	return snapshot
}

func TestReadsSnapshotsOfVersion1(t *testing.T) {
	for name, lacking := range map[string]hwmodel.Bytes{"crep": 3, "det": 3, "greedy": 1} {
		cluster := fixtureModel.Cluster(t)
		p := synced(t, name, policy.Options{}, cluster)
		must(t, p.Restore(fixture(t, name)))
		// Were v0 and v1 not a component, the last would join v0 and v3.
		for i, request := range []struct {
			x, y  hwmodel.VMIndex
			bytes hwmodel.Bytes
			moves bool
		}{{2, 4, lacking - 1, false}, {2, 4, 1, true}, {0, 3, 10, name == "greedy"}} {
			if request.bytes > 0 {
				p.Observe(request.x, request.y, request.bytes)
			}
			if moves := papertest.Moves(cluster, p.Decide(0)); (moves != nil) != request.moves {
				t.Errorf("%s, request %d: moves %v", name, i, moves)
			}
		}
	}
}

func TestADamagedSnapshotIsRefusedOrHarmless(t *testing.T) {
	for _, name := range []string{"crep", "det", "greedy"} {
		whole := fixture(t, name)
		for place := range whole {
			for _, value := range []byte{0, 1, 2, 5, 0x7f, 0xff} {
				damaged := slices.Clone(whole)
				damaged[place] = value
				cluster := fixtureModel.Cluster(t)
				p := synced(t, name, policy.Options{}, cluster)
				_ = p.Restore(damaged)
				p.Observe(2, 4, 100)
				if p.Decide(0); cluster.HostOf(2) != cluster.HostOf(4) {
					t.Errorf("%s with byte %d set to %d no longer joins talkers", name, place, value)
				}
			}
		}
	}
}
