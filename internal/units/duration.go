package units

import (
	"errors"
	"fmt"
	"math/big"
	"strings"
	"time"
)

// Duration is a span of time, written as a plain number of seconds or with units, as in 5m or 1d12h.
type Duration time.Duration

const day = 24 * time.Hour

var durationUnits = map[string]time.Duration{
	"ns": time.Nanosecond, "us": time.Microsecond, "µs": time.Microsecond, "μs": time.Microsecond, "ms": time.Millisecond,
	"s": time.Second, "sec": time.Second, "secs": time.Second, "second": time.Second, "seconds": time.Second,
	"m": time.Minute, "min": time.Minute, "mins": time.Minute, "minute": time.Minute, "minutes": time.Minute,
	"h": time.Hour, "hr": time.Hour, "hour": time.Hour, "hours": time.Hour,
	"d": day, "day": day, "days": day, "w": 7 * day, "week": 7 * day, "weeks": 7 * day,
}

// ParseDuration reads a duration, to the nearest nanosecond.
func ParseDuration(text string) (Duration, error) {
	total := new(big.Rat)
	for rest, first := strings.TrimSpace(text), true; first || rest != ""; first = false {
		number, unit, after, err := cutTerm(rest)
		if first && unit == "" && after == "" {
			unit = "s"
		}
		length, known := durationUnits[unit]
		switch {
		case errors.Is(err, errNegative):
			return 0, fmt.Errorf("the duration %q is negative", text)
		case errors.Is(err, errComma):
			return 0, fmt.Errorf("the comma in %q may mark thousands or decimals; leave it out or use a point", text)
		case err != nil || !known:
			return 0, fmt.Errorf("%q is not a duration; write a number of seconds, or use units, as in 30s, 5m, 1h30m or 7d", text)
		}
		total.Add(total, number.Mul(number, big.NewRat(int64(length), 1)))
		rest = after
	}
	nanoseconds, fits := nearest(total)
	switch {
	case !fits:
		return 0, fmt.Errorf("the duration %q is too long; it must be under 292 years", text)
	case nanoseconds == 0 && total.Sign() > 0:
		return 0, fmt.Errorf("the duration %q is shorter than a nanosecond", text)
	}
	return Duration(nanoseconds), nil
}

// Duration is the span in the standard type.
func (d Duration) Duration() time.Duration { return time.Duration(d) }

// String is exact, and leaves off minutes and seconds that are zero.
func (d Duration) String() string {
	text := time.Duration(d).String()
	if strings.HasSuffix(text, "m0s") {
		text = strings.TrimSuffix(text, "0s")
	}
	if strings.HasSuffix(text, "h0m") {
		text = strings.TrimSuffix(text, "0m")
	}
	return text
}

// Set makes a *Duration a flag.
func (d *Duration) Set(text string) error {
	duration, err := ParseDuration(text)
	if err == nil {
		*d = duration
	}
	return err
}

// Type names the flag's value in help.
func (*Duration) Type() string { return "duration" }

// UnmarshalTOML takes a string, an integer or a float.
func (d *Duration) UnmarshalTOML(value any) error {
	text, ok := tomlText(value)
	if !ok {
		return errors.New(`must be a duration, such as "5m" or a number of seconds`)
	}
	return d.Set(text)
}

// UnmarshalText is Set.
func (d *Duration) UnmarshalText(text []byte) error { return d.Set(string(text)) }

// MarshalText is String.
func (d Duration) MarshalText() ([]byte, error) { return []byte(d.String()), nil }
