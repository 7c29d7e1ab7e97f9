package api

import (
	"math"
	"testing"
)

func TestLineSaysWhatMovesWhyAndWhetherItPays(t *testing.T) {
	for want, move := range map[string]Move{
		"move db-1 from a to b: joins web-1; saves 40 MB/s, costs 8 GB, pays back in 3m 20s": {
			VM: "db-1", From: "a", To: "b", Reason: "joins web-1", Saving: 40e6, CostBytes: 8e9, PaybackSeconds: 200,
		},
		`move \x1b[2J\n from a to b: makes room; saves nothing by itself, costs 1 kB, does not pay back`: {
			VM: "\x1b[2J\n", From: "a", To: "b", Reason: "makes room", Saving: -5, CostBytes: 1000,
		},
	} {
		if got := move.Line(); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestSpanKeepsTwoUnits(t *testing.T) {
	for seconds, want := range map[float64]string{
		-1: "0ms", 0.25: "250ms", 0.9999: "1s", 59.6: "1m", 61: "1m 1s", 3661: "1h 1m", 90000: "1d 1h", math.Inf(1): "over a year",
	} {
		if got := Span(seconds); got != want {
			t.Errorf("Span(%v) = %q, want %q", seconds, got, want)
		}
	}
}
