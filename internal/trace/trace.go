// Package trace reads, writes and records traffic between VMs as rows of time, src, dst and bytes.
package trace

import (
	"fmt"
	"time"

	"huddle/hwmodel"
)

// Row is some traffic from one VM to another, which may be the same.
type Row struct {
	// Time counts from the Unix epoch if the trace gives seconds.
	Time     time.Time
	Src, Dst hwmodel.VMIndex
	Bytes    hwmodel.Bytes
}

// Options say whose traffic a trace holds, and settle what a file may leave ambiguous.
type Options struct {
	// Cluster numbers the VMs. Without one, they are numbered as they appear: see Reader.Names.
	Cluster *hwmodel.Cluster
	// SkipUnknown leaves out the rows that name a VM that Cluster lacks, rather than refuse them.
	SkipUnknown bool
	DateOrder   DateOrder
	DecimalMark DecimalMark
	// TimeUnit is what a time that is a plain number counts. Zero means seconds.
	TimeUnit time.Duration
}

// DateOrder says how to read 01/02/2024. If it is empty, another date in the trace must tell.
type DateOrder string

// The orders of a date that ends in its year.
const (
	DayFirst   DateOrder = "dmy"
	MonthFirst DateOrder = "mdy"
)

// Set makes a *DateOrder a flag.
func (o *DateOrder) Set(text string) error { return choose(o, text, DayFirst, MonthFirst) }

func (o DateOrder) String() string { return string(o) }

// Type names the flag's value in help.
func (DateOrder) Type() string { return "dmy|mdy" }

// DecimalMark says how to read 1,234. If it is empty, another number in the trace must tell.
type DecimalMark string

// The marks that may come before decimals. The other one then groups thousands.
const (
	Point DecimalMark = "point"
	Comma DecimalMark = "comma"
)

// Set makes a *DecimalMark a flag.
func (m *DecimalMark) Set(text string) error { return choose(m, text, Point, Comma) }

func (m DecimalMark) String() string { return string(m) }

// Type names the flag's value in help.
func (DecimalMark) Type() string { return "point|comma" }

func choose[T ~string](target *T, text string, one, other T) error {
	if T(text) != one && T(text) != other {
		return fmt.Errorf("use %s or %s", one, other)
	}
	*target = T(text)
	return nil
}
