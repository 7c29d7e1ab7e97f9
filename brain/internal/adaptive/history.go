package adaptive

import "math"

const (
	// dust is less than any traffic. It keeps divisions safe.
	dust = 1e-9
	// retention is what a tick leaves of the past, which so lasts about a thousand ticks.
	retention = 1 - 1.0/1024
	// lumpDiscount is how much of one lump a forecast leaves out.
	lumpDiscount = 0.7
)

// tally sums a pair's traffic over a span of ticks, and the squares of each tick's.
type tally struct{ sum, square, span float32 }

func (t *tally) add(bytes, keep float32) {
	t.sum, t.square, t.span = t.sum*keep+bytes, t.square*keep+bytes*bytes, t.span*keep+1
}

func (t tally) mean() float32 { return t.sum / t.span }

// lump is the size of the lumps in which the traffic comes: its variance over its mean, had one
// more tick been silent.
func (t tally) lump() float32 { return positive(t.square/(t.sum+dust) - t.sum/(t.span+1)) }

// rate is the mean, less most of one lump, since what came once may never come again.
func (t tally) rate() float32 {
	return positive(t.sum-lumpDiscount*(t.square/(t.sum+dust)*(t.span+1)-t.sum)/t.span) / t.span
}

// variance is that of the error of the mean. One tick cannot show it, and gets a guess.
func (t tally) variance() float32 {
	if t.span < 1.5 {
		return t.square / 2
	}
	return positive(t.square*t.span-t.sum*t.sum) / (t.span * t.span * (t.span - 1))
}

// history is what is remembered of a pair's traffic.
type history struct {
	// long is all of it, and regime the part since its level last changed.
	long, regime tally
	// run is the latest ticks, as far back as they differ from the regime in one direction.
	run tally
	// lean sums, with decay, how far the regime has stood above the long mean.
	lean float32
	// silence counts the ticks since the last traffic.
	silence uint16
}

func (h *history) hasChanged() bool { return h.regime.span != h.long.span }

// staysBelow is a quick test that neither mean would come to so many bytes in so many ticks.
func (h *history) staysBelow(bytes, ticks float32) bool {
	return h.long.sum*ticks < bytes*h.long.span && h.regime.sum*ticks < bytes*h.regime.span
}

// positive is max(x, 0) without the cost of the built-in's care for NaN.
func positive(x float32) float32 {
	bits := math.Float32bits(x)
	return math.Float32frombits(bits &^ uint32(int32(bits)>>31))
}
