package drain

import (
	"testing"

	"huddle/hwmodel"
)

// The first host has VMs of the given sizes, and the others have so many cores free.
func lay(t *testing.T, sizes []hwmodel.Cores, free ...hwmodel.Cores) *hwmodel.Cluster {
	hosts := []hwmodel.Host{{Name: "A", Cores: 99, Draining: true}}
	for i, cores := range free {
		hosts = append(hosts, hwmodel.Host{Name: string(rune('B' + i)), Cores: cores})
	}
	var vms []hwmodel.VM
	for i, vcpus := range sizes {
		name := string(rune('a' + i))
		vms = append(vms, hwmodel.VM{ID: hwmodel.VMID(name), Name: name, StartsOn: "A", VCPUs: vcpus})
	}
	cluster, err := hwmodel.NewCluster(hosts, vms, nil)
	if err != nil {
		t.Fatal(err)
	}
	return cluster
}

func targets(moves []hwmodel.Move) map[hwmodel.VMIndex]hwmodel.HostIndex {
	to := map[hwmodel.VMIndex]hwmodel.HostIndex{}
	for _, move := range moves {
		to[move.VM] = move.To
	}
	return to
}

func TestAGroupTooLargeForAnyHostIsCutAtItsLightestLink(t *testing.T) {
	moves, stuck := Plan(lay(t, []hwmodel.Cores{1, 1, 1, 1}, 3, 3), 0, []Link{{0, 1, 50}, {1, 2, 1}, {2, 3, 40}})
	if to := targets(moves); len(stuck) > 0 || to[0] != to[1] || to[2] != to[3] || to[0] == to[2] {
		t.Errorf("moves %v, stuck %v", moves, stuck)
	}
}

func TestEmptyingTheHostComesBeforeKeepingTalkersTogether(t *testing.T) {
	moves, stuck := Plan(lay(t, []hwmodel.Cores{3, 3, 1, 1}, 4, 4), 0, []Link{{2, 3, 50}})
	if len(moves) != 4 || len(stuck) > 0 {
		t.Errorf("moves %v, stuck %v", moves, stuck)
	}
}

func TestWhatFitsNowhereIsNamedWithAReason(t *testing.T) {
	moves, stuck := Plan(lay(t, []hwmodel.Cores{8, 1}, 4), 0, nil)
	if len(moves) != 1 || len(stuck) != 1 || stuck[0].Reason != "no host can take it; for one, B has too few free cores for a, which takes 8" {
		t.Errorf("moves %v, stuck %v", moves, stuck)
	}
}
