// Package units reads sizes and durations, exactly, from flags and TOML values.
package units

import (
	"errors"
	"math/big"
	"regexp"
	"strconv"
	"strings"
)

var (
	errMalformed = errors.New("malformed")
	errNegative  = errors.New("negative")
	errComma     = errors.New("ambiguous comma")
)

// term is a number and its unit. The exponent is short, so that no input makes a huge number.
var term = regexp.MustCompile(`^((?:\d+(?:_\d+)*(?:[.,]\d*)?|\.\d+)(?:[eE][+-]?\d{1,2})?)[\s\p{Zs}]*(\pL*)[\s\p{Zs}]*`)

var thousandsOrDecimals = regexp.MustCompile(`^[1-9]\d{0,2},\d{3}$`)

// cutTerm takes the first number and its unit, in lower case, off the front of text.
func cutTerm(text string) (number *big.Rat, unit, rest string, err error) {
	const longest = 100
	if strings.HasPrefix(text, "-") && term.MatchString(text[1:]) {
		return nil, "", "", errNegative
	}
	match := term.FindStringSubmatch(text)
	if match == nil || len(text) > longest {
		return nil, "", "", errMalformed
	}
	if thousandsOrDecimals.MatchString(match[1]) {
		return nil, "", "", errComma
	}
	number, ok := new(big.Rat).SetString(strings.ReplaceAll(strings.ReplaceAll(match[1], "_", ""), ",", "."))
	if !ok {
		return nil, "", "", errMalformed
	}
	return number, strings.ToLower(match[2]), text[len(match[0]):], nil
}

// nearest rounds an amount that is not negative, and reports whether it fits.
func nearest(amount *big.Rat) (int64, bool) {
	raised := new(big.Rat).Add(amount, big.NewRat(1, 2))
	whole := new(big.Int).Quo(raised.Num(), raised.Denom())
	return whole.Int64(), whole.IsInt64()
}

// tomlText spells a TOML string or number as a flag would have it.
func tomlText(value any) (string, bool) {
	switch value := value.(type) {
	case string:
		return value, true
	case int64:
		return strconv.FormatInt(value, 10), true
	case float64:
		return strconv.FormatFloat(value, 'g', -1, 64), true
	default:
		return "", false
	}
}
