// Package traffic keeps the recent rate of each pair of VMs that talk, in bounded memory.
package traffic

import (
	"iter"
	"math"
	"slices"
	"time"

	"huddle/hwmodel"
)

// halfLifeInRounds is short enough for a rate to mean "now", and long enough to smooth the jitter of reports.
const halfLifeInRounds = 3

// A pair is forgotten once its rate is below faintRate: under a kilobyte a day.
const faintRate = 0.01

// Pair is two VMs, by slot, with A below B.
type Pair struct{ A, B int32 }

// Table is owned by one goroutine.
type Table struct {
	// rows holds each pair under its lower slot, sorted by the higher one.
	rows [][]entry
	// trays hold the counts that have yet to be posted to rows.
	trays [][]count
	pairs int
	limit int
	// Dropped counts the pairs that went to stay within the limit.
	Dropped int64
	// weight is how much of the decay's window has been observed, so that early rates are not too low.
	weight float64
}

type entry struct {
	peer int32
	rate float32
	// fresh has yet to count towards the rate, and undecided has yet to reach the policy.
	fresh, undecided hwmodel.Bytes
}

// NewTable tracks up to limit pairs.
func NewTable(limit int) *Table { return &Table{limit: limit} }

// SetLimit changes the limit, from the end of the round.
func (t *Table) SetLimit(limit int) { t.limit = limit }

// Len is the number of pairs tracked.
func (t *Table) Len() int {
	t.postAll()
	return t.pairs
}

func (t *Table) find(a, b int32) *entry {
	for int(a) >= len(t.rows) {
		t.rows = append(t.rows, nil)
	}
	row := t.rows[a]
	low, high := 0, len(row)
	for low < high {
		if mid := (low + high) / 2; row[mid].peer < b {
			low = mid + 1
		} else {
			high = mid
		}
	}
	if low == len(row) || row[low].peer != b {
		t.rows[a] = slices.Insert(row, low, entry{peer: b})
		t.pairs++
	}
	return &t.rows[a][low]
}

// EndRound folds the traffic of a round into the rates, and shows it to seen.
func (t *Table) EndRound(elapsed time.Duration, seen func(Pair, hwmodel.Bytes)) {
	if t.Len() > t.limit {
		t.trim()
	}
	keep := math.Exp2(-1.0 / halfLifeInRounds)
	old := t.weight * keep
	t.weight = old + elapsed.Seconds()
	t.filter(func(pair Pair, e *entry) bool {
		if e.fresh > 0 {
			seen(pair, e.fresh)
		}
		e.rate, e.fresh = float32((float64(e.rate)*old+float64(e.fresh))/t.weight), 0
		return e.rate >= faintRate || e.undecided > 0
	})
}

// trim drops the lightest pairs, down to the limit.
func (t *Table) trim() {
	heft := func(e *entry) float64 { return float64(e.rate)*t.weight + float64(e.fresh) }
	hefts := make([]float64, 0, t.pairs)
	t.filter(func(_ Pair, e *entry) bool {
		hefts = append(hefts, heft(e))
		return true
	})
	slices.Sort(hefts)
	excess := t.pairs - t.limit
	threshold := hefts[excess-1]
	below, _ := slices.BinarySearch(hefts, threshold)
	ties := excess - below
	t.filter(func(_ Pair, e *entry) bool {
		if heft(e) == threshold {
			ties--
			return ties < 0
		}
		return heft(e) > threshold
	})
	t.Dropped += int64(excess)
}

// Forget drops the pairs of VMs that are gone, before their slots are used again.
func (t *Table) Forget(gone func(slot int32) bool) {
	t.postAll()
	t.filter(func(pair Pair, _ *entry) bool { return !gone(pair.A) && !gone(pair.B) })
}

func (t *Table) filter(keep func(Pair, *entry) bool) {
	for a, row := range t.rows {
		kept := row[:0]
		for i := range row {
			if keep(Pair{int32(a), row[i].peer}, &row[i]) {
				kept = append(kept, row[i])
			}
		}
		t.pairs -= len(row) - len(kept)
		if len(kept) < cap(kept)/4 {
			kept = slices.Clone(kept)
		}
		t.rows[a] = kept
	}
}

// TakeUndecided shows the bytes of each pair that it has not shown before.
func (t *Table) TakeUndecided(take func(Pair, hwmodel.Bytes)) {
	t.postAll()
	for a, row := range t.rows {
		for i := range row {
			if e := &row[i]; e.undecided > 0 {
				take(Pair{int32(a), e.peer}, e.undecided)
				e.undecided = 0
			}
		}
	}
}

// Rates gives each pair's bytes a second, both ways together.
func (t *Table) Rates() iter.Seq2[Pair, float64] {
	return func(yield func(Pair, float64) bool) {
		for a, row := range t.rows {
			for i := range row {
				if row[i].rate > 0 && !yield(Pair{int32(a), row[i].peer}, float64(row[i].rate)) {
					return
				}
			}
		}
	}
}
