package paper

import (
	"fmt"

	"huddle/hwmodel"
)

// OutsideModel says how the VMs differ from the nodes of the paper's proofs, which are all alike
// and free to move. It is empty if they do not. room is the cores of a host that the proof fills.
func OutsideModel(cluster *hwmodel.Cluster, room hwmodel.Cores) string {
	vms := cluster.VMs()
	for v := range vms {
		switch vm := &vms[v]; {
		case vm.VCPUs != vms[0].VCPUs:
			return "the VMs differ in vCPUs"
		case vm.MoveCost != vms[0].MoveCost:
			return "the VMs differ in their cost to move"
		case vm.Tenant != vms[0].Tenant:
			return "the VMs belong to several tenants"
		case vm.Unmovable != "":
			return vm.Name + " cannot migrate"
		case cluster.Ruled(hwmodel.VMIndex(v)):
			return "a rule limits where " + vm.Name + " may go"
		}
	}
	return lackOfMemory(cluster, room)
}

// Overfull names a host whose VMs take more than its k cores, which the proofs with no spare cores
// never meet. A host that is so only in mid-swap still has its ceiling at k.
func Overfull(cluster *hwmodel.Cluster) string {
	for h, host := range cluster.Hosts() {
		index := hwmodel.HostIndex(h)
		if taken := Size(cluster, cluster.Guests(index)); min(taken, cluster.Ceiling(index).Cores) > host.Cores {
			return fmt.Sprintf("the VMs on %s take %d cores, more than its %d", host.Name, taken, host.Cores)
		}
	}
	return ""
}

// lackOfMemory names a host whose memory may run out before room does. The proofs know only cores.
func lackOfMemory(cluster *hwmodel.Cluster, room hwmodel.Cores) string {
	vms := cluster.VMs()
	if len(vms) == 0 {
		return ""
	}
	var largest hwmodel.Bytes
	for v := range vms {
		largest = max(largest, vms[v].Memory)
	}
	size := max(1, vms[0].VCPUs)
	guests := min(len(vms), int((room+size-1)/size))
	for _, host := range cluster.Hosts() {
		if host.Limit().Memory/hwmodel.Bytes(guests) < largest {
			return fmt.Sprintf("%s lacks the memory for %d VMs of %v", host.Name, guests, largest)
		}
	}
	return ""
}

// Proviso is the condition of the proofs that a policy cannot check for itself. Their requests
// are of one byte: a longer row is paid in full before a policy can answer it.
const Proviso = "the proof assumes a decision at every byte"

// Guarantee words a policy's note, given what it promises and what, if anything, stands in the way.
func Guarantee(policy, promise, gap string) string {
	if gap != "" {
		return policy + "'s guarantee does not hold: " + gap
	}
	return policy + "'s guarantee holds: " + promise + "; " + Proviso
}
