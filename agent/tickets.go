package agent

import (
	"time"

	"huddle/internal/wire"
)

// tickets numbers the reports, and knows which of them an order may still quote.
type tickets struct {
	boot string
	last uint64
	// issued has the times of the latest tickets, up to last.
	issued []time.Time
}

func (t *tickets) issue() wire.Ticket {
	t.expire()
	t.last++
	t.issued = append(t.issued, time.Now())
	return wire.Ticket{Boot: t.boot, Seq: t.last}
}

func (t *tickets) expire() {
	for len(t.issued) > 0 && time.Since(t.issued[0]) >= wire.TicketLife {
		t.issued = t.issued[1:]
	}
}

// oldestAlive is the next to be issued if none is alive.
func (t *tickets) oldestAlive() uint64 {
	t.expire()
	return t.last + 1 - uint64(len(t.issued))
}

func (t *tickets) alive(ticket wire.Ticket) bool {
	return ticket.Boot == t.boot && ticket.Seq >= t.oldestAlive() && ticket.Seq <= t.last
}
