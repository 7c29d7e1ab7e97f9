package mock

import (
	"slices"
	"testing"

	"huddle/hwmodel"
)

func TestPartsHoldEveryRowOnceAndInItsOwnSpan(t *testing.T) {
	for _, c := range []struct {
		times []float64
		want  []hwmodel.Bytes
	}{
		{[]float64{0, 1, 1, 9}, []hwmodel.Bytes{3, 0, 1}},
		{[]float64{0, 0, 0, 0, 0, 0}, []hwmodel.Bytes{2, 2, 2}},
		{nil, []hwmodel.Bytes{0, 0, 0}},
	} {
		var whole Traffic
		for _, at := range c.times {
			whole.rows = append(whole.rows, row{at: at, dst: 1, bytes: 1})
		}
		var got []hwmodel.Bytes
		for part := range whole.Parts(3) {
			if got = append(got, part.BetweenVMs()); part.Span() > whole.Span()/3 {
				t.Errorf("%v: a part spans %v", c.times, part.Span())
			}
		}
		if !slices.Equal(got, c.want) {
			t.Errorf("%v: got %v, want %v", c.times, got, c.want)
		}
	}
}
