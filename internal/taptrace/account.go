package taptrace

import (
	"fmt"
	"io"

	"huddle/hwmodel"
)

// maxStrangers bounds the unlisted MACs whose shares are remembered.
const maxStrangers = 1024

// account says where every byte went, so that an operator can square the trace with the device's counter.
type account struct {
	peers, itself, unlisted, other hwmodel.Bytes
	dropped                        uint64

	strangers map[hwmodel.MAC]hwmodel.Bytes
	busiest   hwmodel.MAC
}

func (a *account) addStranger(mac hwmodel.MAC, size hwmodel.Bytes) {
	a.unlisted += size
	if a.strangers == nil {
		a.strangers = map[hwmodel.MAC]hwmodel.Bytes{}
	}
	if a.strangers[mac] > 0 || len(a.strangers) < maxStrangers {
		if a.strangers[mac] += size; a.strangers[mac] > a.strangers[a.busiest] {
			a.busiest = mac
		}
	}
}

func (a *account) print(w io.Writer) {
	most := ""
	if a.unlisted > 0 {
		most = ", most of all " + a.busiest.String()
	}
	fmt.Fprintf(w, "counted %d bytes:\n", a.peers+a.itself+a.unlisted+a.other)
	fmt.Fprintf(w, "  %d to other VMs, in the trace\n", a.peers)
	fmt.Fprintf(w, "  %d to the VM's own MACs\n", a.itself)
	fmt.Fprintf(w, "  %d to MACs that are not in the cluster file%s\n", a.unlisted, most)
	fmt.Fprintf(w, "  %d broadcast, multicast, or to more addresses than the table holds\n", a.other)
	fmt.Fprintf(w, "%d frames dropped by the kernel before they were counted\n", a.dropped)
}
