// Package papertest sets up the paper's model for tests.
package papertest

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

// Model is a cluster of the paper: Hosts full of K VMs that are all alike.
type Model struct {
	Hosts    int
	K, Spare hwmodel.Cores
	Alpha    hwmodel.Bytes
}

// Size is the number of VMs.
func (m Model) Size() int { return m.Hosts * int(m.K) }

// Parts are the hosts h0, h1, … and the VMs v0, v1, …, of which the first K are on h0, and so on.
func (m Model) Parts() (hosts []hwmodel.Host, vms []hwmodel.VM) {
	for h := range m.Hosts {
		hosts = append(hosts, hwmodel.Host{Name: fmt.Sprint("h", h), Cores: m.K, SpareCores: m.Spare, Memory: 1 << 20})
	}
	for v := range m.Size() {
		name := fmt.Sprint("v", v)
		vms = append(vms, hwmodel.VM{ID: hwmodel.VMID("id-" + name), Name: name, StartsOn: hosts[v/int(m.K)].Name, VCPUs: 1, Memory: 1, MoveCost: m.Alpha})
	}
	return hosts, vms
}

// Cluster puts the Parts together.
func (m Model) Cluster(t testing.TB, rules ...hwmodel.Rule) *hwmodel.Cluster {
	hosts, vms := m.Parts()
	return Build(t, hosts, vms, rules...)
}

// Build is NewCluster for parts that are known to be right.
func Build(t testing.TB, hosts []hwmodel.Host, vms []hwmodel.VM, rules ...hwmodel.Rule) *hwmodel.Cluster {
	t.Helper()
	cluster, err := hwmodel.NewCluster(hosts, vms, rules)
	if err != nil {
		t.Fatal(err)
	}
	return cluster
}

// Sync hands cluster to p, and returns it.
func Sync(t testing.TB, p policy.Policy, cluster *hwmodel.Cluster) *hwmodel.Cluster {
	t.Helper()
	if err := p.Sync(cluster); err != nil {
		t.Fatal(err)
	}
	return cluster
}

// Moves lists the moves of a decision, as in "v1>h0".
func Moves(cluster *hwmodel.Cluster, decision policy.Decision) []string {
	var moves []string
	for _, step := range decision.Steps {
		for _, move := range step {
			moves = append(moves, cluster.VMs()[move.VM].Name+">"+cluster.Hosts()[move.To].Name)
		}
	}
	return moves
}

// Requests draws so many pairs of VMs within groups of the given size, which are drawn anew for each phase.
func (m Model) Requests(random *rand.Rand, count, group, phase int) [][2]hwmodel.VMIndex {
	var requests [][2]hwmodel.VMIndex
	var order []int
	for len(requests) < count {
		if len(requests)%phase == 0 {
			order = random.Perm(m.Size())
		}
		a := random.IntN(m.Size())
		if b := a/group*group + random.IntN(group); a != b && b < m.Size() {
			requests = append(requests, [2]hwmodel.VMIndex{hwmodel.VMIndex(order[a]), hwmodel.VMIndex(order[b])})
		}
	}
	return requests
}
