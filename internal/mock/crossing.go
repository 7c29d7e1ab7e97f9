package mock

import "huddle/hwmodel"

// CrossHost is the bytes of the whole trace that would pass between hosts if VMs stayed where hostOf has them.
func (t *Traffic) CrossHost(hostOf map[string]string) (crossing hwmodel.Bytes) {
	hosts := make([]string, len(t.vms))
	for i, vm := range t.vms {
		hosts[i] = hostOf[vm.Name]
	}
	for _, r := range t.rows {
		if hosts[r.src] != hosts[r.dst] {
			crossing = crossing.Plus(r.bytes)
		}
	}
	return crossing
}
