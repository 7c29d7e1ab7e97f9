package replay

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"huddle/hwmodel"
	"huddle/internal/clusterfile"
)

// dealtMemory is the memory of a VM that is known only by its name.
const dealtMemory = 1 << 30

// Deal spreads VMs of one vCPU evenly over the fewest hosts that hold them without their spare cores.
// It shuffles them first, the same way each time: peers appear together in a trace, and would otherwise
// all start apart.
func Deal(names []string, cores, spareCores hwmodel.Cores) (*hwmodel.Cluster, error) {
	hosts := make([]hwmodel.Host, max(1, (len(names)+int(cores)-1)/int(cores)))
	for h := range hosts {
		hosts[h] = hwmodel.Host{Name: fmt.Sprint("host", h+1), Cores: cores, SpareCores: spareCores, Memory: math.MaxInt64 / 2}
	}
	vms := make([]hwmodel.VM, len(names))
	for v, name := range names {
		vms[v] = hwmodel.VM{ID: clusterfile.IDOf(name), Name: name, VCPUs: 1, Memory: dealtMemory, MoveCost: dealtMemory}
		// A packet capture names its VMs by their addresses.
		if mac := new(hwmodel.MAC); mac.UnmarshalText([]byte(name)) == nil {
			vms[v].MACs = []hwmodel.MAC{*mac}
		}
	}
	for turn, v := range rand.New(rand.NewPCG(1, 1)).Perm(len(vms)) {
		vms[v].StartsOn = hosts[turn%len(hosts)].Name
	}
	return hwmodel.NewCluster(hosts, vms, nil)
}

// WithMoveCost is cluster, as it is placed now, with one cost for every move.
func WithMoveCost(cluster *hwmodel.Cluster, cost hwmodel.Bytes) (*hwmodel.Cluster, error) {
	vms := slices.Clone(cluster.VMs())
	for v := range vms {
		vms[v].MoveCost, vms[v].StartsOn = cost, cluster.Hosts()[cluster.HostOf(hwmodel.VMIndex(v))].Name
	}
	return hwmodel.NewCluster(cluster.Hosts(), vms, cluster.SharedRules())
}
