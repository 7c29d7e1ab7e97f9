package trace

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"regexp"
	"strings"
	"sync"
	"unicode"

	"golang.org/x/text/width"

	"huddle/hwmodel"
	"huddle/internal/units"
)

var errNotNumber = errors.New("is not a number")

// leadingDigits reads up to 18 digits, which cannot overflow.
func leadingDigits(text []byte) (value int64, length int) {
	for _, c := range text[:min(len(text), 18)] {
		if c-'0' > 9 {
			break
		}
		value = value*10 + int64(c-'0')
		length++
	}
	return value, length
}

// trimSpaces is small enough to be inlined, which bytes.TrimSpace is not.
func trimSpaces(field []byte) []byte {
	for len(field) > 0 && field[0] == ' ' {
		field = field[1:]
	}
	for len(field) > 0 && field[len(field)-1] == ' ' {
		field = field[:len(field)-1]
	}
	return field
}

// tidyNumber makes full-width digits plain, and each space or apostrophe between thousands a space.
func tidyNumber(text string) string {
	return strings.Map(func(r rune) rune {
		switch {
		case r == '\'' || r == '’' || unicode.IsSpace(r):
			return ' '
		case r == '−':
			return '-'
		default:
			return r
		}
	}, width.Narrow.String(text))
}

// numberForms capture the sign, the whole part, the decimals and the exponent.
// They are compiled on first use, which spares every command's start.
var numberForms = sync.OnceValue(func() map[DecimalMark]*regexp.Regexp {
	return map[DecimalMark]*regexp.Regexp{
		Point: regexp.MustCompile(`^([+-]?)(\d{0,40}|[1-9]\d{0,2}(?:[, ]\d{3}){1,9})(?:\.(\d{0,40}))?([eE][+-]?\d{1,2})?$`),
		Comma: regexp.MustCompile(`^([+-]?)(\d{0,40}|[1-9]\d{0,2}(?:[. ]\d{3}){1,9})(?:,(\d{0,40}))?([eE][+-]?\d{1,2})?$`),
	}
})

// numberWith is the value of tidy text under one decimal mark, or nil.
func numberWith(mark DecimalMark, text string) *big.Rat {
	parts := numberForms()[mark].FindStringSubmatch(text)
	if parts == nil || parts[2]+parts[3] == "" {
		return nil
	}
	whole := strings.Map(func(r rune) rune {
		if unicode.IsDigit(r) {
			return r
		}
		return -1
	}, parts[2])
	number, _ := new(big.Rat).SetString(parts[1] + whole + "." + parts[3] + parts[4])
	return number
}

// markShownBy is the one decimal mark under which a field is a number, or empty.
func markShownBy(field []byte) DecimalMark {
	if !bytes.ContainsAny(field, ".,") {
		return ""
	}
	amount, _ := cutUnit(clean(field))
	text := tidyNumber(amount)
	switch point, comma := numberForms()[Point].MatchString(text), numberForms()[Comma].MatchString(text); {
	case point == comma:
		return ""
	case point:
		return Point
	default:
		return Comma
	}
}

// number reads text however a spreadsheet wrote it. The usual mark, which may be empty, is the
// one to take if the text has two readings and nothing else in the trace tells.
func (d *dialect) number(text string, usual DecimalMark) (*big.Rat, error) {
	text = tidyNumber(text)
	point, comma := numberWith(Point, text), numberWith(Comma, text)
	if point == nil && comma == nil {
		return nil, errNotNumber
	}
	if point == nil || comma == nil || point.Cmp(comma) == 0 {
		return cmp.Or(point, comma), nil
	}
	switch cmp.Or(d.decimalMark(), usual) {
	case Point:
		return point, nil
	case Comma:
		return comma, nil
	default:
		return nil, errors.New("is ambiguous: its mark may come before decimals or thousands; give --decimal-mark point or --decimal-mark comma")
	}
}

func (d *dialect) bytes(field []byte) (hwmodel.Bytes, error) {
	field = trimSpaces(field)
	if value, length := leadingDigits(field); length > 0 && length == len(field) {
		return hwmodel.Bytes(value), nil
	}
	text := clean(field)
	if !strings.ContainsAny(text, ".,") {
		if size, err := units.ParseSize(text); err == nil {
			return size.Bytes(), nil
		}
	}
	number, err := d.size(text)
	switch {
	case err != nil:
	case number.Sign() < 0:
		err = errors.New("is negative")
	case !number.IsInt():
		err = errors.New("is not a whole number")
	case !number.Num().IsInt64():
		err = errors.New("is too large: a count of bytes would overflow at 2^63")
	default:
		return hwmodel.Bytes(number.Num().Int64()), nil
	}
	return 0, fmt.Errorf("bytes %.60q %w", text, err)
}

// size reads the number before a unit as any other in the trace, so 1.234 MB may have thousands.
// A fraction of a unit is rounded to the nearest byte.
func (d *dialect) size(text string) (*big.Rat, error) {
	amount, unit := cutUnit(text)
	number, err := d.number(amount, "")
	if err != nil || unit == "" {
		return number, err
	}
	factor, err := units.ParseSize("1" + unit)
	if err != nil {
		return nil, errors.New("has an unknown unit; use one such as MB or MiB")
	}
	if factor == 1 || number.Sign() < 0 {
		return number, nil
	}
	return number.SetInt(nearestProduct(number, int64(factor))), nil
}

func cutUnit(text string) (amount, unit string) {
	amount = strings.TrimRightFunc(text, unicode.IsLetter)
	return strings.TrimSpace(amount), text[len(amount):]
}

// nearestProduct rounds number times factor.
func nearestProduct(number *big.Rat, factor int64) *big.Int {
	raised := big.NewRat(factor, 1)
	raised.Mul(raised, number).Add(raised, big.NewRat(1, 2))
	return new(big.Int).Div(raised.Num(), raised.Denom())
}
