// Package hwmodel describes hosts, VMs, their placement and its rules, and says whether a move is allowed.
package hwmodel

import (
	"fmt"
	"math"
	"net"
)

// Bytes is Huddle's one currency: traffic, memory and the cost of a move.
type Bytes int64

// Plus adds two counts that are not negative. It stops at the largest count rather than wrap.
func (b Bytes) Plus(other Bytes) Bytes {
	if other > math.MaxInt64-b {
		return math.MaxInt64
	}
	return b + other
}

// String rounds to three digits in decimal units, as in "1.25 GB".
func (b Bytes) String() string {
	value, unit := float64(b), 0
	for math.Abs(value) >= 999.5 {
		value /= 1000
		unit++
	}
	return fmt.Sprintf("%.3g %s", value, [...]string{"B", "kB", "MB", "GB", "TB", "PB", "EB"}[unit])
}

// Cores counts a host's slots. A VM takes one for each of its vCPUs.
type Cores int

// MAC is an Ethernet address.
type MAC [6]byte

func (m MAC) String() string { return net.HardwareAddr(m[:]).String() }

// MarshalText writes the usual form with colons.
func (m MAC) MarshalText() ([]byte, error) { return []byte(m.String()), nil }

// UnmarshalText reads any form that net.ParseMAC does, of six bytes.
func (m *MAC) UnmarshalText(text []byte) error {
	parsed, err := net.ParseMAC(string(text))
	if err != nil || len(parsed) != len(m) {
		return fmt.Errorf("%q is not a MAC address such as 52:54:00:12:34:56", text)
	}
	copy(m[:], parsed)
	return nil
}
