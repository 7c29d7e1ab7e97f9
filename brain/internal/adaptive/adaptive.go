// Package adaptive is the policy for real clusters: it forecasts what each pair of VMs will send,
// and searches a few hosts at a time for moves that the forecast repays.
package adaptive

import (
	"cmp"
	"time"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

const (
	// longTick ends a tick however little it holds.
	longTick = time.Minute
	// staleAfter is the number of silent rounds after which the forecast is no ground for a move.
	staleAfter = 3
)

// adaptive counts time in ticks. A tick is a round of the live brain, or as many decisions
// as it takes to hear from most of the VMs that talk. Silence takes no time.
type adaptive struct {
	cluster  *hwmodel.Cluster
	known    acquaintance
	pairs    pairTable
	forecast forecaster
	ledger   ledger
	graph    graph
	search   search

	// These concern the tick under way.
	heard   int
	elapsed time.Duration
	synced  bool

	silentRounds int
}

// New makes the policy, which has learned nothing yet.
func New(options policy.Options) policy.Policy {
	p := &adaptive{}
	p.pairs.limit = cmp.Or(options.MaxPairs, policy.DefaultMaxPairs)
	p.search.graph = &p.graph
	return p
}

func (p *adaptive) Observe(a, b hwmodel.VMIndex, bytes hwmodel.Bytes) {
	p.heard++
	p.pairs.add(a, b, float32(bytes))
}

func (p *adaptive) Decide(elapsed time.Duration) policy.Decision {
	p.elapsed = min(p.elapsed+min(elapsed, longTick), longTick)
	synced := p.synced
	p.synced = false
	switch {
	case p.heard > 0 && (synced || p.elapsed >= longTick || p.heard >= p.forecast.talkers):
		p.pairs.fold()
		p.ledger.record(&p.pairs, p.forecast.ticks)
		p.forecast.learn(&p.pairs, p.heard)
		p.heard, p.elapsed, p.silentRounds = 0, 0, 0
	case synced && p.heard == 0 && p.forecast.horizon > 0 && p.silentRounds < staleAfter:
		p.silentRounds++
	default:
		return policy.Decision{}
	}
	p.graph.build(&p.pairs, &p.forecast, p.cluster)
	decision := p.search.decide(p.cluster, p.ledger.credit(&p.forecast))
	for _, step := range decision.Steps {
		for _, move := range step {
			p.ledger.pay(move, p.graph.cost[move.VM])
		}
	}
	return decision
}

func (p *adaptive) Describe() policy.Description {
	return policy.Description{PairsDropped: p.pairs.dropped}
}
