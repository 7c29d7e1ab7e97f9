package units

import (
	"errors"
	"fmt"
	"math"
	"math/big"
	"strconv"
	"strings"

	"huddle/hwmodel"
)

// Size is a count of bytes, written as a plain number or with a unit, as in 60MB or 4GiB.
type Size hwmodel.Bytes

// sizeUnits runs from large to small.
var sizeUnits = []struct {
	name  string
	bytes int64
}{
	{"EiB", 1 << 60}, {"EB", 1e18}, {"PiB", 1 << 50}, {"PB", 1e15}, {"TiB", 1 << 40}, {"TB", 1e12},
	{"GiB", 1 << 30}, {"GB", 1e9}, {"MiB", 1 << 20}, {"MB", 1e6}, {"KiB", 1 << 10}, {"kB", 1e3},
}

// ParseSize reads a size. A fraction of a unit is rounded to the nearest byte.
func ParseSize(text string) (Size, error) {
	// A cluster file has thousands of sizes, nearly all of them whole numbers of a unit.
	suffix := strings.TrimLeft(text, "0123456789")
	if count, err := strconv.ParseInt(text[:len(text)-len(suffix)], 10, 64); err == nil {
		if factor := bytesIn(suffix); factor > 0 && count <= math.MaxInt64/factor {
			return Size(count * factor), nil
		}
	}
	number, unit, rest, err := cutTerm(strings.TrimSpace(text))
	factor := bytesIn(unit)
	switch {
	case errors.Is(err, errNegative):
		return 0, fmt.Errorf("the size %q is negative", text)
	case errors.Is(err, errComma):
		return 0, fmt.Errorf("the comma in %q may mark thousands or decimals; leave it out or use a point", text)
	case len(unit) == 1 && bytesIn(unit+"ib") > 0:
		return 0, fmt.Errorf("the unit of %q is ambiguous; write %[2]sB or %[2]siB", text, strings.ToUpper(unit))
	case err != nil || rest != "" || factor == 0:
		return 0, fmt.Errorf("%q is not a size; write a number of bytes, or use a unit, as in 60MB or 4GiB", text)
	case factor == 1 && !number.IsInt():
		return 0, fmt.Errorf("%q is not a whole number of bytes", text)
	}
	bytes, fits := nearest(number.Mul(number, big.NewRat(factor, 1)))
	if !fits {
		return 0, fmt.Errorf("the size %q is too large; it must be under 8EiB", text)
	}
	return Size(bytes), nil
}

// bytesIn is zero for an unknown unit.
func bytesIn(unit string) int64 {
	switch unit {
	case "", "b", "byte", "bytes":
		return 1
	}
	if strings.HasSuffix(unit, "i") {
		unit += "b"
	}
	for _, known := range sizeUnits {
		if strings.EqualFold(unit, known.name) {
			return known.bytes
		}
	}
	return 0
}

// Bytes is the size in the model's type.
func (s Size) Bytes() hwmodel.Bytes { return hwmodel.Bytes(s) }

// String is exact: it uses the largest unit that divides the size.
func (s Size) String() string {
	for _, unit := range sizeUnits {
		if s != 0 && int64(s)%unit.bytes == 0 {
			return strconv.FormatInt(int64(s)/unit.bytes, 10) + unit.name
		}
	}
	return strconv.FormatInt(int64(s), 10)
}

// Set makes a *Size a flag.
func (s *Size) Set(text string) error {
	size, err := ParseSize(text)
	if err == nil {
		*s = size
	}
	return err
}

// Type names the flag's value in help.
func (*Size) Type() string { return "size" }

// UnmarshalTOML takes a string, an integer or a float.
func (s *Size) UnmarshalTOML(value any) error {
	text, ok := tomlText(value)
	if !ok {
		return errors.New(`must be a size, such as "4GiB" or a number of bytes`)
	}
	return s.Set(text)
}

// UnmarshalText is Set.
func (s *Size) UnmarshalText(text []byte) error { return s.Set(string(text)) }

// MarshalText is String.
func (s Size) MarshalText() ([]byte, error) { return []byte(s.String()), nil }
