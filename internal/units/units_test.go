package units

import (
	"math"
	"strings"
	"testing"
	"time"

	"pgregory.net/rapid"
)

func TestSizesAreReadExactly(t *testing.T) {
	for text, want := range map[string]Size{
		"0": 0, "007": 7, "60MB": 60e6, "4GiB": 4 << 30, " 1.5 gib ": 3 << 29, "2Gi": 2 << 30, "1,5kB": 1500, "0.1KiB": 102,
		"1e9": 1e9, "1_000 bytes": 1000, "12.0": 12, "9007199254740993": 1<<53 + 1, "9223372036854775807": math.MaxInt64,
	} {
		if got, err := ParseSize(text); got != want || err != nil {
			t.Errorf("%q: got %d, %v; want %d", text, got, err, want)
		}
	}
}

func TestBadSizesAreRefusedWithTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"": "not a size", "lots": "not a size", "1GB2": "not a size", "NaN": "not a size", "1e999999999": "not a size",
		"-1": "negative", "1.5": "whole", "4G": "write GB or GiB", "1,000MB": "comma", "8EiB": "too large", "9223372036854775808": "too large",
	} {
		if _, err := ParseSize(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestDurationsAreReadExactly(t *testing.T) {
	for text, want := range map[string]time.Duration{
		"0": 0, "300": 5 * time.Minute, "0.1": 100 * time.Millisecond, "5m": 5 * time.Minute, "1d 12h": 36 * time.Hour,
		"1h30m": 90 * time.Minute, "2 weeks": 14 * day, "1e-9": 1,
	} {
		if got, err := ParseDuration(text); got.Duration() != want || err != nil {
			t.Errorf("%q: got %v, %v; want %v", text, got, err, want)
		}
	}
}

func TestBadDurationsAreRefusedWithTheCause(t *testing.T) {
	for text, want := range map[string]string{
		"": "not a duration", "1h30": "not a duration", "5y": "not a duration", "-5m": "negative", "1e10": "too long", "1e-12": "shorter",
	} {
		if _, err := ParseDuration(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %s", text, err, want)
		}
	}
}

func TestWhatIsPrintedReadsBackTheSame(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		unit := rapid.SampledFrom([]int64{1, 1e3, 1 << 30, 60e9, 3600e9}).Draw(t, "unit")
		n := rapid.Int64Range(0, math.MaxInt64/unit).Draw(t, "count") * unit
		if got, err := ParseSize(Size(n).String()); got != Size(n) {
			t.Fatalf("size %d came back as %d, %v", n, got, err)
		}
		if got, err := ParseDuration(Duration(n).String()); got != Duration(n) {
			t.Fatalf("duration %d came back as %d, %v", n, got, err)
		}
	})
}
