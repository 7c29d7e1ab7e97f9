package mock

import (
	"iter"

	"huddle/hwmodel"
)

// Parts cuts the trace into n of equal spans, some perhaps empty. Rows that all share one time are shared out evenly.
func (t *Traffic) Parts(n int) iter.Seq[*Traffic] {
	return func(yield func(*Traffic) bool) {
		next, span := 0, t.Span()
		for i := range n {
			part := &Traffic{vms: t.vms}
			from, to := span*float64(i)/float64(n), span*float64(i+1)/float64(n)
			for ; next < len(t.rows); next++ {
				r := t.rows[next]
				if i < n-1 && r.at >= to && (span > 0 || next*n >= (i+1)*len(t.rows)) {
					break
				}
				r.at -= from
				part.rows, part.total = append(part.rows, r), part.total.Plus(r.bytes)
			}
			if !yield(part) {
				return
			}
		}
	}
}

// BetweenVMs is Total, less what VMs send to themselves.
func (t *Traffic) BetweenVMs() (between hwmodel.Bytes) {
	for _, r := range t.rows {
		if r.src != r.dst {
			between = between.Plus(r.bytes)
		}
	}
	return between
}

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
