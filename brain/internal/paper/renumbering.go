package paper

import "huddle/hwmodel"

// Gone stands in a Renumbering for a VM that is no longer there.
const Gone hwmodel.VMIndex = -1

// Renumbering gives each VM's index in a new cluster, by its index in the old one.
// It is nil if the two have the same VMs in the same order.
type Renumbering []hwmodel.VMIndex

// renumber takes a VM that has changed its tenant for a new one, so that its past attracts nothing.
func renumber(old, next *hwmodel.Cluster) Renumbering {
	before, after := old.VMs(), next.VMs()
	numbers := make(Renumbering, len(before))
	same := len(before) == len(after)
	for v := range before {
		vm, found := hwmodel.VMIndex(v), true
		if v >= len(after) || after[v].ID != before[v].ID {
			vm, found = next.FindVM(before[v].ID)
		}
		if !found || after[vm].Tenant != before[v].Tenant {
			vm = Gone
		}
		numbers[v] = vm
		same = same && int(vm) == v
	}
	if same {
		return nil
	}
	return numbers
}

// Of is the new index of vm, or Gone.
func (r Renumbering) Of(vm hwmodel.VMIndex) hwmodel.VMIndex {
	if r == nil {
		return vm
	}
	return r[vm]
}

// All gives the new indexes of those of vms that are still there.
func (r Renumbering) All(vms []hwmodel.VMIndex) []hwmodel.VMIndex {
	var left []hwmodel.VMIndex
	for _, vm := range vms {
		if vm = r.Of(vm); vm != Gone {
			left = append(left, vm)
		}
	}
	return left
}
