package units

import (
	"errors"
	"fmt"
	"regexp"
	"strings"

	"huddle/hwmodel"
)

// Bandwidth is bytes a second, written as a Size, with or without "/s".
type Bandwidth Size

// inBits matches the units in which links are rated. As a Size, "100Mb" would pass for eight times as much.
var inBits = regexp.MustCompile(`([kKMGT]i?b|(?i:bits?|bps))$`)

// Bytes is what may be sent in a second.
func (b Bandwidth) Bytes() hwmodel.Bytes { return hwmodel.Bytes(b) }

// String is that of the Size.
func (b Bandwidth) String() string { return Size(b).String() }

// UnmarshalTOML takes a string, an integer or a float.
func (b *Bandwidth) UnmarshalTOML(value any) error {
	text, ok := tomlText(value)
	if !ok {
		return errors.New(`must be bytes a second, such as "100MiB"`)
	}
	size := strings.TrimSuffix(strings.TrimSpace(text), "/s")
	if inBits.MatchString(size) {
		return fmt.Errorf(`%q may be in bits; give bytes a second, as in "125MB" for 1 Gbit/s`, text)
	}
	return (*Size)(b).Set(size)
}
