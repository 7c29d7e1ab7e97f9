package paper

import "huddle/hwmodel"

// OutsideModel says how the VMs differ from the nodes of the paper's proofs, which are all alike
// and free to move. It is empty if they do not.
func OutsideModel(cluster *hwmodel.Cluster) string {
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
	return ""
}

// Guarantee words a policy's note, given what it promises and what, if anything, stands in the way.
func Guarantee(policy, promise, gap string) string {
	if gap != "" {
		return policy + "'s guarantee does not hold: " + gap
	}
	return policy + "'s guarantee holds: " + promise
}
