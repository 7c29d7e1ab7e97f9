// Package paper holds what the paper's policies share: their one α, their components and weights,
// the placement that they plan between two decisions, and their snapshots.
package paper

import (
	"math/bits"

	"huddle/hwmodel"
)

// maxAlpha leaves room to add up four times α.
const maxAlpha = 1 << 60

// Alpha is the one cost of a move: the configured cost, else the mean over VMs. The mean drifts as a
// brain learns costs, so the α in use, which is zero at first, stays until it is off by a 32nd.
func Alpha(cluster *hwmodel.Cluster, configured, inUse hwmodel.Bytes) hwmodel.Bytes {
	alpha := configured
	if alpha == 0 {
		vms := cluster.VMs()
		count := hwmodel.Bytes(max(1, len(vms)))
		var remainders hwmodel.Bytes
		for v := range vms {
			alpha += vms[v].MoveCost / count
			remainders += vms[v].MoveCost % count
		}
		alpha += remainders / count
		if max(alpha, inUse)-min(alpha, inUse) <= inUse/32 {
			alpha = inUse
		}
	}
	return min(max(alpha, 1), maxAlpha)
}

// Shrink scales a weight down as α falls from one value to a lower one.
func Shrink(weight, from, to hwmodel.Bytes) hwmodel.Bytes {
	high, low := bits.Mul64(uint64(weight), uint64(to))
	scaled, _ := bits.Div64(high, low, uint64(from))
	return hwmodel.Bytes(scaled)
}
