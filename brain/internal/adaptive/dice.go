package adaptive

import "math"

// dice is a seeded generator (SplitMix64) that is cheap enough for the annealer's inner loop.
type dice uint64

func (d *dice) roll() uint64 {
	*d += 0x9e3779b97f4a7c15
	z := uint64(*d)
	z = (z ^ z>>30) * 0xbf58476d1ce4e5b9
	z = (z ^ z>>27) * 0x94d049bb133111eb
	return z ^ z>>31
}

// below draws from 0 to n-1.
func (d *dice) below(n int) int { return int(d.roll() >> 32 * uint64(n) >> 32) }

// share draws from 0 up to 1.
func (d *dice) share() float64 { return float64(d.roll()>>11) / (1 << 53) }

// exponential holds evenly spaced quantiles of the exponential distribution of mean 1.
var exponential = func() (quantiles [256]float64) {
	for i := range quantiles {
		quantiles[i] = -math.Log((float64(i) + 0.5) / float64(len(quantiles)))
	}
	return quantiles
}()
