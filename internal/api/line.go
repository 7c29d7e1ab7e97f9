package api

import (
	"fmt"
	"math"

	"huddle/internal/plain"
)

// Line words a planned move as one line that is safe to print: what moves, why, and whether it pays.
func (m Move) Line() string {
	saving := "saves " + m.Saving.String()
	if m.Saving <= 0 {
		saving = "saves nothing by itself"
	}
	payback := "does not pay back"
	if m.PaybackSeconds > 0 {
		payback = "pays back in " + Span(m.PaybackSeconds)
	} else if m.Saving > 0 && m.CostBytes == 0 {
		payback = "pays back at once"
	}
	return plain.Text(fmt.Sprintf("move %s from %s to %s: %s; %s, costs %s, %s",
		m.VM, m.From, m.To, m.Reason, saving, m.CostBytes, payback))
}

// Span words a number of seconds in its two largest units, as in "3m 20s".
func Span(seconds float64) string {
	const minute, hour, day = 60, 3600, 86400
	whole := int64(math.Round(min(seconds, 1000*day)))
	switch {
	case seconds < 0.9995:
		return fmt.Sprintf("%.0fms", max(seconds, 0)*1000)
	case whole < minute:
		return fmt.Sprintf("%ds", whole)
	case whole < hour:
		return twoUnits(whole/minute, "m", whole%minute, "s")
	case whole < day:
		return twoUnits(whole/hour, "h", whole%hour/minute, "m")
	case whole <= 365*day:
		return twoUnits(whole/day, "d", whole%day/hour, "h")
	default:
		return "over a year"
	}
}

func twoUnits(large int64, largeUnit string, small int64, smallUnit string) string {
	if small == 0 {
		return fmt.Sprintf("%d%s", large, largeUnit)
	}
	return fmt.Sprintf("%d%s %d%s", large, largeUnit, small, smallUnit)
}
