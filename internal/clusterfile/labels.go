package clusterfile

import (
	"cmp"
	"net/url"
	"strings"

	"huddle/hwmodel"
	"huddle/internal/plain"
)

// maxLabel leaves room for two labels in a line of a trace.
const maxLabel = 256

// Labels gives each VM, by index, the name under which files know it. That is its own name, with
// control characters spelled out, unless VMs share it: then each has "#" and its UUID added.
func Labels(cluster *hwmodel.Cluster) []string {
	vms := cluster.VMs()
	labels := make([]string, len(vms))
	for v := range vms {
		name := []rune(plain.Text(vms[v].Name))
		labels[v] = cmp.Or(strings.TrimSpace(string(name[:min(len(name), maxLabel)])), "unnamed")
	}
	// One round is enough unless a VM is named like another's label.
	for clash := true; clash; {
		clash = false
		// A trace puts an apostrophe before a name that looks like a formula, so one tells no names apart.
		users := make(map[string]int, len(labels))
		for _, label := range labels {
			users[strings.TrimLeft(label, "'")]++
		}
		for v, label := range labels {
			if users[strings.TrimLeft(label, "'")] > 1 {
				labels[v], clash = label+"#"+url.PathEscape(string(vms[v].ID)), true
			}
		}
	}
	return labels
}
