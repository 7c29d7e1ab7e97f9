package adaptive

import "huddle/hwmodel"

const (
	// tolerance is the share of the cost of doing nothing that may be lost on moves.
	tolerance = 0.012
	// graceTicks is how long a young cluster is trusted to go on. Until then its savings may be
	// spent before they are made.
	graceTicks = 100
	// leverage bounds the debt even then, as a multiple of the cost of doing nothing so far.
	leverage = 2
	// plainTicks is a payback so quick that the move needs no credit.
	plainTicks = 8
	// overdue is how many times over a move must have been able to pay to be made without credit.
	overdue = 4
	// savingTicks and idleTicks are the memories of the recent means. The second is long, so that
	// a burst does not make the cluster look young, and lend it grace again.
	savingTicks, idleTicks = 4, 16
)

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

// record takes in the tick that has ended, which followed so many.
func (l *ledger) record(pairs *pairTable, earlier float64) {
	var idle, actual float64
	for v, row := range pairs.rows {
		own := l.accounts[v]
		for i := range row {
			bytes, peer := float64(row[i].bytes), &l.accounts[row[i].peer]
			idle += bytes * apart(own.origin, peer.origin)
			actual += bytes * apart(own.at, peer.at)
		}
	}
	l.idle += idle
	l.balance += idle - actual
	l.idleRate += (idle - l.idleRate) / min(earlier+1, idleTicks)
	l.savingRate += (idle - actual - l.savingRate) / savingTicks
}

// apart is 1 for different hosts and 0 for the same, without a branch to mispredict.
func apart(a, b hwmodel.HostIndex) float64 { return float64(min(uint32(a^b), 1)) }

func (l *ledger) pay(move hwmodel.Move, cost float32) {
	a := &l.accounts[move.VM]
	a.at, a.left, a.paid = move.To, move.From, cost
	l.balance -= float64(cost)
}

// credit is what one decision may spend.
type credit struct {
	// age is the cluster's past, in ticks of its present traffic.
	age float64
	// grace is the number of ticks whose savings may be spent ahead, and plain a payback that
	// needs no credit.
	grace, plain float64
	// left is what may yet be lost by the end of the grace, and stake what may yet be laid out now.
	left, stake float64
	// spent is set once anything has been bought.
	spent bool
}

func (l *ledger) credit(forecast *forecaster) credit {
	c := credit{age: l.idle / (l.idleRate + dust), plain: min(plainTicks, forecast.ticks+1)}
	c.grace = max(graceTicks-c.age, 0)
	c.grace /= 1 + c.grace*forecast.persistence.hazard()
	c.left = l.balance + tolerance*l.idle + c.grace*max(l.savingRate, 0)
	c.stake = l.balance + leverage*l.idle
	// A placement that is clearly worse than none may be mended, whatever the debt.
	if loss := -l.savingRate; loss > l.idleRate/10 {
		c.left, c.stake = max(c.left, loss*graceTicks), max(c.stake, loss*graceTicks)
	}
	return c
}

// spend reports whether moves of the given cost, which save so much a tick, can be afforded.
func (c *credit) spend(cost, saving float64) bool {
	need := cost - saving*c.grace
	covered := need <= c.left && cost <= c.stake
	plain := cost <= saving*c.plain
	// In a small cluster one move may cost more than the tolerance will ever lend.
	late := !c.spent && saving*c.age >= overdue*(cost-min(c.left, 0))
	if !covered && !plain && !late {
		return false
	}
	c.left, c.stake, c.spent = c.left-max(need, 0), c.stake-cost, true
	return true
}
