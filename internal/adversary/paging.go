package adversary

import (
	"fmt"

	"huddle/hwmodel"
)

// paging makes the host of the VM s a cache for k−1 of k pages, and asks for the page that is missing.
// VM 0 is s, VMs 1 to k are the pages, and the rest are auxiliary: their traffic keeps them together,
// which leaves room for one page beside them.
type paging struct {
	k    int
	swap hwmodel.Bytes
	// round is the paper's comm(p), and sent how much of it has been asked for.
	round []Request
	sent  int
	pages []hwmodel.VMIndex
}

func newPaging(k int, alpha hwmodel.Bytes) *paging {
	p := &paging{k: k, swap: 2 * alpha, round: []Request{{0, 0}}}
	for a := k + 1; a < 2*k; a++ {
		for b := a + 1; b < 2*k; b++ {
			p.round = append(p.round, Request{hwmodel.VMIndex(a), hwmodel.VMIndex(b)})
		}
	}
	return p
}

func (p *paging) name(vm int) string {
	switch {
	case vm == 0:
		return "s"
	case vm <= p.k:
		return fmt.Sprint("p", vm)
	}
	return fmt.Sprint("a", vm-p.k)
}

func (p *paging) bound() int { return p.k - 1 }

func (p *paging) next(cluster *hwmodel.Cluster) Request {
	if p.sent == 0 && !apart(cluster, p.round[0]) && p.wellAligned(cluster) {
		missing := Request{1, 0}
		for !apart(cluster, missing) {
			missing[0]++
		}
		p.round[0], p.pages = missing, append(p.pages, missing[0])
	}
	request := p.round[p.sent]
	p.sent = (p.sent + 1) % len(p.round)
	return request
}

func (p *paging) wellAligned(cluster *hwmodel.Cluster) bool {
	for auxiliary := p.k + 1; auxiliary < 2*p.k; auxiliary++ {
		if !apart(cluster, Request{0, hwmodel.VMIndex(auxiliary)}) {
			return false
		}
	}
	return true
}

// offline swaps once for each fault of the best paging, which evicts the page that is needed last.
func (p *paging) offline() hwmodel.Bytes {
	var faults hwmodel.Bytes
	missing := hwmodel.VMIndex(p.k)
	for i, page := range p.pages {
		if page != missing {
			continue
		}
		faults++
		needed := map[hwmodel.VMIndex]bool{}
		for _, later := range p.pages[i:] {
			if needed[later] = true; len(needed) == p.k {
				missing = later
				break
			}
		}
		if len(needed) < p.k {
			break
		}
	}
	return faults * p.swap
}
