package trace

import (
	"bytes"
	"errors"
	"fmt"
	"math/big"
	"strconv"
	"strings"
	"time"
)

// maxSeconds keeps times, and spans between them, far inside what time.Time can hold.
const maxSeconds = 1e15

var errNotTime = errors.New("is neither a number of seconds nor a date such as 2024-01-31T09:30:00Z")

func (d *dialect) time(field []byte) (time.Time, error) {
	field = trimSpaces(field)
	if t, ok := d.plainSeconds(field); ok {
		d.counted = true
		return t, nil
	}
	if d.dated && bytes.Equal(field, d.lastDate) {
		return d.lastDateTime, nil
	}
	t, err := d.date(field)
	if err == nil {
		d.dated, d.lastDate, d.lastDateTime = true, append(d.lastDate[:0], field...), t
	} else if errors.Is(err, errNotTime) {
		t, err = d.seconds(clean(field))
		d.counted = d.counted || err == nil
	}
	if err != nil {
		return t, fmt.Errorf("time %.60q %w", clean(field), err)
	}
	return t, nil
}

var nanosecondsPerDigit = [...]int64{1e9, 1e8, 1e7, 1e6, 1e5, 1e4, 1e3, 100, 10, 1}

// plainSeconds is the fast way to read the usual time: digits, and perhaps decimals.
func (d *dialect) plainSeconds(field []byte) (time.Time, bool) {
	seconds, length := leadingDigits(field)
	if length == 0 || seconds >= maxSeconds || d.timeUnit != time.Second {
		return time.Time{}, false
	}
	if length == len(field) {
		return time.Unix(seconds, 0), true
	}
	mark, decimals := field[length], field[length+1:]
	fraction, digits := leadingDigits(decimals)
	if digits != len(decimals) || digits >= len(nanosecondsPerDigit) || mark != '.' && mark != ',' {
		return time.Time{}, false
	}
	if mayGroup := digits == 3 && length <= 3 && seconds > 0; mayGroup && d.timeMark() != markOf(mark) {
		return time.Time{}, false
	}
	return time.Unix(seconds, fraction*nanosecondsPerDigit[digits]), true
}

func markOf(c byte) DecimalMark {
	if c == ',' {
		return Comma
	}
	return Point
}

// timeMark spares ordinary CSV a survey: there, a point in a time comes before decimals.
func (d *dialect) timeMark() DecimalMark {
	if d.mark == "" && d.separator == ',' {
		return Point
	}
	return d.decimalMark()
}

func (d *dialect) seconds(text string) (time.Time, error) {
	// Times have decimals far more often than they have thousands, except that a spreadsheet
	// which groups with commas does not separate with semicolons.
	usual := Point
	if strings.Contains(text, ",") {
		usual = map[byte]DecimalMark{';': Comma}[d.separator]
	}
	number, err := d.number(text, usual)
	if errors.Is(err, errNotNumber) {
		err = errNotTime
	}
	if err != nil {
		return time.Time{}, err
	}
	// Rounding undoes the noise in a float's last digits.
	total := nearestProduct(number, int64(d.timeUnit))
	seconds, nanoseconds := total.DivMod(total, big.NewInt(1e9), new(big.Int))
	if seconds.CmpAbs(big.NewInt(maxSeconds)) >= 0 {
		return time.Time{}, tooLate(number)
	}
	return time.Unix(seconds.Int64(), nanoseconds.Int64()), nil
}

// tooLate names the unit in which count is a recent time since 1970. The wrong one would be taken without a word.
func tooLate(count *big.Rat) error {
	if count.Cmp(big.NewRat(1e17, 1)) < 0 {
		return errors.New("is too large for seconds; if it counts microseconds, give --time-unit 1us")
	}
	return errors.New("is too large for seconds; if it counts nanoseconds, give --time-unit 1ns")
}

// AppendTime writes t exactly, as RFC 3339 in UTC if dated, and else as seconds since the Unix epoch.
func AppendTime(out []byte, t time.Time, dated bool) []byte {
	if dated {
		return t.UTC().AppendFormat(out, time.RFC3339Nano)
	}
	seconds, nanoseconds := t.Unix(), int64(t.Nanosecond())
	if seconds < 0 {
		out = append(out, '-')
		if seconds = -seconds; nanoseconds > 0 {
			seconds, nanoseconds = seconds-1, 1e9-nanoseconds
		}
	}
	out = strconv.AppendInt(out, seconds, 10)
	if nanoseconds == 0 {
		return out
	}
	return bytes.TrimRight(fmt.Appendf(out, ".%09d", nanoseconds), "0")
}
