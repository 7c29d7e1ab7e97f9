package adaptive

import "huddle/hwmodel"

// ledger compares the real cost with that of never having moved, and lends the search only
// what keeps the one within a small share of the other.
type ledger struct {
	accounts []account
	// idle is the traffic that would have crossed hosts had nothing moved.
	idle float64
	// balance is the traffic saved less the cost of the moves.
	balance float64
	// idleRate and savingRate are recent means for a tick.
	idleRate, savingRate float64
}

type account struct {
	// origin is where the VM would be had the policy never moved it, and at is where it is.
	origin, at hwmodel.HostIndex
	// left and paid are the source and cost of a move that no Sync has yet confirmed.
	left hwmodel.HostIndex
	paid float32
}

func (l *ledger) sync(vms, hosts numbering, cluster *hwmodel.Cluster) {
	l.accounts = carry(l.accounts, vms)
	for v := range l.accounts {
		a, at := &l.accounts[v], cluster.HostOf(hwmodel.VMIndex(v))
		renumbered := func(host hwmodel.HostIndex) hwmodel.HostIndex { return hwmodel.HostIndex(hosts.now[host]) }
		origin := at
		switch {
		case vms.old[v] == gone || renumbered(a.origin) == gone:
		case renumbered(a.at) == at:
			origin = renumbered(a.origin)
		case a.paid > 0 && renumbered(a.left) == at:
			origin = renumbered(a.origin)
			l.balance += float64(a.paid)
		}
		*a = account{origin: origin, at: at}
	}
}

// record takes in the tick that has ended.
func (l *ledger) record(pairs *pairTable, _ *hwmodel.Cluster) {
	var idle, real float64
	for v, row := range pairs.rows {
		own := l.accounts[v]
		for i := range row {
			if bytes := float64(row[i].bytes); bytes > 0 {
				peer := &l.accounts[row[i].peer]
				if peer.origin != own.origin {
					idle += bytes
				}
				if peer.at != own.at {
					real += bytes
				}
			}
		}
	}
	l.idle += idle
	l.balance += idle - real
	l.idleRate += (idle - l.idleRate) / 4
	l.savingRate += (idle - real - l.savingRate) / 4
}

func (l *ledger) pay(move hwmodel.Move, cost float32) {
	a := &l.accounts[move.VM]
	a.at, a.left, a.paid = move.To, move.From, cost
	l.balance -= float64(cost)
}

// credit is what one decision may spend.
type credit struct {
	// grace is the number of ticks whose savings may be spent ahead.
	grace, left float64
	// unused is set until something is spent.
	unused bool
}

func (l *ledger) credit() credit {
	grace := 0.0
	if l.idleRate > 0 {
		grace = max(0, K[6]-l.idle/l.idleRate)
	}
	return credit{grace, l.balance + K[7]*l.idle + grace*l.savingRate, true}
}

// spend reports whether moves of the given cost, which save so much a tick, can be afforded.
func (c *credit) spend(cost, saving float64) bool {
	need := cost - saving*c.grace
	if need > c.left && (!c.unused || c.left < 0) {
		return false
	}
	c.left -= max(need, 0)
	c.unused = false
	return true
}
