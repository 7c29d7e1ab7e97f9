package clusterfile

import (
	"io"
	"slices"

	"github.com/BurntSushi/toml"

	"huddle/hwmodel"
	"huddle/internal/units"
)

// Write prints cluster, as it is placed now, so that Load gives one that allows the same moves.
// VMs go by their Labels. What passes, such as a cooldown or a drain, is left out.
func Write(w io.Writer, cluster *hwmodel.Cluster) error {
	labels := Labels(cluster)
	doc := document{Rules: plainRules(cluster, labels)}
	for _, host := range cluster.Hosts() {
		limit := host.Limit()
		cores := max(1, min(host.Cores, limit.Cores))
		doc.Hosts = append(doc.Hosts, hostEntry{
			Name: host.Name, Cores: cores, SpareCores: max(0, limit.Cores-cores), Memory: units.Size(max(1, limit.Memory)),
		})
	}
	users := map[hwmodel.MAC]int{}
	for _, vm := range cluster.VMs() {
		for _, mac := range vm.MACs {
			users[mac]++
		}
	}
	for v, vm := range cluster.VMs() {
		doc.VMs = append(doc.VMs, vmEntry{
			Name: labels[v], Host: cluster.Hosts()[cluster.HostOf(hwmodel.VMIndex(v))].Name,
			VCPUs: max(1, vm.VCPUs), Memory: units.Size(max(1, vm.Memory)), Tenant: vm.Tenant,
			// An address that is used twice names no VM.
			MACs: slices.DeleteFunc(slices.Clone(vm.MACs), func(mac hwmodel.MAC) bool { return users[mac] > 1 }),
		})
	}
	encoder := toml.NewEncoder(w)
	encoder.Indent = ""
	return encoder.Encode(doc)
}
