package traffic

import "huddle/hwmodel"

// Counts arrive in no useful order, and a large table is far bigger than a CPU's cache. So they are
// sorted into trays, each for a run of rows that fits, and posted a tray at a time.
const (
	rowsPerTray   = 256
	countsPerTray = 8192
)

type count struct {
	Pair
	bytes, recent hwmodel.Bytes
}

// Add counts bytes between two different VMs. Only the share of them that is recent goes into the rate.
func (t *Table) Add(a, b int32, bytes hwmodel.Bytes, recent float64) {
	pair := Pair{min(a, b), max(a, b)}
	tray := int(pair.A / rowsPerTray)
	for tray >= len(t.trays) {
		t.trays = append(t.trays, nil)
	}
	if t.trays[tray] = append(t.trays[tray], count{pair, bytes, Share(bytes, recent)}); len(t.trays[tray]) == countsPerTray {
		t.post(tray)
	}
}

// Share is a part of some bytes, and exact for the whole.
func Share(bytes hwmodel.Bytes, share float64) hwmodel.Bytes {
	if share >= 1 {
		return bytes
	}
	return hwmodel.Bytes(float64(bytes) * share)
}

func (t *Table) postAll() {
	for tray := range t.trays {
		t.post(tray)
	}
}

func (t *Table) post(tray int) {
	for _, c := range t.trays[tray] {
		e := t.find(c.A, c.B)
		e.fresh, e.undecided = e.fresh.Plus(c.recent), e.undecided.Plus(c.bytes)
	}
	t.trays[tray] = t.trays[tray][:0]
	// The slack spreads the cost of trimming over many new pairs.
	if t.pairs > t.limit+t.limit/4 {
		t.trim()
	}
}
