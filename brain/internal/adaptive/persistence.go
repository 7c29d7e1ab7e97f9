package adaptive

const (
	// leanRetention sets how far ahead a change is held to account: about 32 ticks.
	leanRetention = 1 - 1.0/32
	// lessonRetention sets how long the lessons last: about 100 ticks.
	lessonRetention = 0.99
	// Until changes have been seen, priorShare of them is taken to last, with the weight of priorTicks.
	priorShare, priorTicks = 0.7, 5
	// fullShare is the share that lasts when changes are real, given that the next change undoes some.
	fullShare = 0.77
)

// persistence learns, for the whole cluster, whether changes last and how fast traffic ends.
//
// At each tick a pair's regime claims that its traffic will stand off its long mean by so much.
// Later ticks show how far it did. Both are weighed by the pair's lean, which is from -1 to 1,
// so that their ratio is a regression in which no one burst outweighs its bytes.
type persistence struct {
	delivered, claimed float64
	// baseline and claims sum, over the ticks still held to account, the long means and the claims.
	baseline, claims float64
	// ended is the rate of traffic that has ended, out of the rate exposed at each tick.
	ended, exposed float64
	// trust is the weight of a new regime against the long mean.
	trust float32
}

// lesson is one tick's sums over all pairs.
type lesson struct{ seen, baseline, claims, ended, exposed float64 }

// note takes in a pair whose regime has changed.
func (l *lesson) note(h *history, bytes, rate float32) {
	long := h.long.mean()
	l.exposed += float64(long)
	lean := (rate - long) / (rate + long)
	l.seen += float64(h.lean * bytes)
	h.lean = h.lean*leanRetention + lean
	l.baseline += float64(lean * long)
	l.claims += float64(lean * (rate - long))
}

func (p *persistence) learn(l lesson) {
	p.delivered = p.delivered*lessonRetention + l.seen - p.baseline
	p.claimed = p.claimed*lessonRetention + p.claims
	p.baseline = p.baseline*leanRetention + l.baseline
	p.claims = p.claims*leanRetention + l.claims
	p.ended = p.ended*lessonRetention + l.ended
	p.exposed = p.exposed*lessonRetention + l.exposed
	prior := priorTicks*l.exposed + dust
	p.trust = float32(min(max((p.delivered+prior*priorShare)/(p.claimed+prior)/fullShare, 0), 1))
}

// hazard is the share of the traffic that ends for good in a tick.
func (p *persistence) hazard() float64 { return float64(p.trust) * p.ended / (p.exposed + dust) }
