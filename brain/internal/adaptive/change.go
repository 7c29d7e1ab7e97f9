package adaptive

import "math"

const (
	// changeRatio is the least ratio between two levels of traffic that counts as a change.
	changeRatio = 2.5
	// burstDiscount is how much of a run's largest lump is no evidence of a rise.
	burstDiscount = 0.7
	// leastLump, as a share of the rate, keeps one hiccup in even traffic from proving a change.
	leastLump = 0.1
	// A VM's evidence counts for its pairs if upheavalShare of its traffic is in question,
	// and then only for a pair that has pairShare of that.
	upheavalShare = 0.5
	pairShare     = 0.02
)

// standard is the evidence, as chi-squares, that a change of regime needs.
// It is stricter as far as earlier changes have not lasted.
type standard struct {
	caution float32
	// suspicion puts a pair in question, chance is what luck gives such a pair, and proof settles it.
	suspicion, chance, proof float32
}

func standardFor(trust float32) standard {
	caution := 1 - trust
	return standard{caution: caution, suspicion: 1 + 2*caution, chance: 2 * caution, proof: 14 + 8*caution}
}

// suspect is a pair whose run may be a new regime.
type suspect struct {
	pair     *pair
	owner    *talker
	evidence float32
}

// upheaval pools the evidence of a VM's suspects. A VM that takes on new work changes all its
// pairs at once, which shows sooner in all of them than in any one. A VM without signal always
// has some new peers, so its pooled evidence counts for nothing.
type upheaval struct {
	// questioned is the suspects' traffic, of which risen is what their runs add to their regimes.
	questioned, risen float32
	evidence          float32
}

// question notes the pair as a suspect if the evidence of its run is enough.
func (f *forecaster) question(p *pair, owner *talker, evidence, rate float32) {
	lump := p.regime.lump() + leastLump*rate
	if p.hasChanged() {
		// A pair that goes on and off has had lumps of a whole regime.
		lump += f.standard.caution * positive(p.long.lump()-lump)
	}
	peer, least := &f.vms[p.peer], f.standard.suspicion
	if owner.signal+peer.signal == 0 {
		least = f.standard.proof
	}
	if evidence <= least*lump {
		return
	}
	evidence /= lump
	f.suspects = append(f.suspects, suspect{p, owner, evidence})
	risen := positive(p.run.mean() - rate)
	for _, end := range [...]*talker{owner, peer} {
		end.upheaval.questioned += rate + risen
		end.upheaval.risen += risen
		end.upheaval.evidence += evidence - f.standard.chance
	}
}

// judge starts a new regime for each suspect with proof. It returns the rate of traffic that has ended.
func (f *forecaster) judge() (ended float64) {
	for _, s := range f.suspects {
		p, evidence := s.pair, s.evidence
		ends := [...]*talker{s.owner, &f.vms[p.peer]}
		was, is := p.regime.mean(), p.run.mean()
		for _, end := range ends {
			u := end.upheaval
			if share := u.questioned / (end.rate + u.risen); share > upheavalShare && max(was, is) > pairShare*u.questioned {
				evidence = max(evidence, 2*share*share*u.evidence*end.signal)
			}
		}
		if evidence <= f.standard.proof || p.regime.span <= p.run.span {
			continue
		}
		ended += float64(positive(was - is))
		for _, end := range ends {
			end.spread = end.minus(spreadOf(p.regime)).plus(spreadOf(p.run))
			end.upheaval.risen += was - is
		}
		p.regime, p.run = p.run, tally{}
	}
	f.suspects = f.suspects[:0]
	return ended
}

// extendRun adds a tick to the run, or starts it anew if that tick alone says more. It returns the
// evidence that the run is a new regime, as a chi-square times the size of a lump.
func (h *history) extendRun(bytes, rate float32) float32 {
	h.run.add(bytes, 1)
	got, due := h.run.sum, rate*h.run.span
	differs := got > changeRatio*due || due > changeRatio*got
	if !differs || (bytes > rate || got > due && bytes > 0) && deviance(bytes, rate) > deviance(got, due) {
		h.run = tally{bytes, bytes * bytes, 1}
		return 0
	}
	if h.run.span == 1 {
		return 0
	}
	if got > due {
		if got -= burstDiscount * h.run.square / got; got <= due {
			return 0
		}
	}
	return deviance(got, due)
}

// deviance is twice the log-likelihood ratio of a Poisson count got, where due was expected.
func deviance(got, due float32) float32 {
	if got == 0 {
		return 2 * due
	}
	return 2 * (got*roughLog(got/due) - got + due)
}

// roughLog is the natural logarithm to within 0.006, at a fraction of the cost of math.Log.
func roughLog(x float32) float32 {
	bits := math.Float32bits(x)
	fraction := float32(bits&(1<<23-1)) / (1 << 23)
	return math.Ln2 * (float32(int32(bits>>23)-127) + fraction + 0.3466*fraction*(1-fraction))
}
