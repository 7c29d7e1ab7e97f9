package brainconfig

import (
	"fmt"
	"slices"
	"strings"
	"time"
)

// Hours are the times of the week at which moves may start, in the brain's time zone. None means always.
type Hours []Window

// Window is a span of the day, such as "22:00-06:00", on the days on which it begins, as in "Sat-Sun 08:00-20:00".
type Window struct {
	text string
	days [7]bool
	// from and to are minutes since midnight. If to is the smaller, it lies in the next day.
	from, to int
}

// UnmarshalText reads a window.
func (w *Window) UnmarshalText(text []byte) error {
	*w = Window{text: string(text)}
	// Word processors and phones turn hyphens into dashes.
	spec := strings.NewReplacer(" – ", "-", "–", "-", " - ", "-", ", ", ",").Replace(strings.TrimSpace(string(text)))
	days, span, hasDays := strings.Cut(spec, " ")
	if !hasDays {
		days, span = "Mon-Sun", days
	}
	from, to, _ := strings.Cut(strings.TrimSpace(span), "-")
	var fromOK, toOK bool
	w.from, fromOK = parseMinute(from)
	w.to, toOK = parseMinute(to)
	if !fromOK || !toOK || w.from == w.to || w.from == 24*60 || !w.parseDays(days) {
		return fmt.Errorf(`%q is not a span of hours such as "22:00-06:00" or "Sat,Sun 00:00-24:00"`, text)
	}
	return nil
}

func parseMinute(text string) (int, bool) {
	if text == "24:00" {
		return 24 * 60, true
	}
	t, err := time.Parse("15:04", text)
	return t.Hour()*60 + t.Minute(), err == nil
}

func (w *Window) parseDays(list string) bool {
	day := func(name string) int {
		for d := time.Sunday; d <= time.Saturday; d++ {
			if strings.EqualFold(name, d.String()) || strings.EqualFold(name, d.String()[:3]) {
				return int(d)
			}
		}
		return -1
	}
	for span := range strings.SplitSeq(list, ",") {
		from, to, isRange := strings.Cut(span, "-")
		if !isRange {
			to = from
		}
		first, last := day(from), day(to)
		if first < 0 || last < 0 {
			return false
		}
		for d := first; d != last; d = (d + 1) % 7 {
			w.days[d] = true
		}
		w.days[last] = true
	}
	return true
}

func (w Window) String() string { return w.text }

func (w Window) holds(t time.Time) bool {
	minute, today := t.Hour()*60+t.Minute(), int(t.Weekday())
	if w.from < w.to {
		return w.days[today] && minute >= w.from && minute < w.to
	}
	return w.days[today] && minute >= w.from || w.days[(today+6)%7] && minute < w.to
}

// Allow reports whether a move may start at t.
func (h Hours) Allow(t time.Time) bool {
	return len(h) == 0 || slices.ContainsFunc(h, func(w Window) bool { return w.holds(t) })
}

// OpenWithin reports whether moves were allowed at some moment from one time to another.
func (h Hours) OpenWithin(from, to time.Time) bool {
	// Every window comes round within a week.
	for t := from.Local(); !t.After(to); t = t.Truncate(time.Minute).Add(time.Minute) {
		if h.Allow(t) {
			return true
		}
	}
	return false
}
