package trace

import (
	"cmp"
	"time"
)

// dialect is the way in which one trace writes numbers and dates. A value with two readings is
// settled by an option, or else by any value in the trace that has only one.
type dialect struct {
	mark      DecimalMark
	order     DateOrder
	timeUnit  time.Duration
	separator byte
	// survey offers the time and bytes of other rows to look, until it returns true.
	survey                  func(look func(time, bytes []byte) bool)
	markSought, orderSought bool

	// dated is set once a time was a date, and counted once one was a number.
	dated, counted bool
	// lastDate spares the work on the many rows that share a time.
	lastDate     []byte
	lastDateTime time.Time
}

func (d *dialect) decimalMark() DecimalMark {
	if d.mark == "" && !d.markSought {
		d.markSought = true
		d.survey(func(time, bytes []byte) bool {
			d.mark = cmp.Or(markShownBy(time), markShownBy(bytes))
			return d.mark != ""
		})
	}
	return d.mark
}

func (d *dialect) dateOrder() DateOrder {
	if d.order == "" && !d.orderSought {
		d.orderSought = true
		d.survey(func(time, _ []byte) bool {
			d.order = orderShownBy(time)
			return d.order != ""
		})
	}
	return d.order
}
