package adaptive

import "math"

const (
	// Traffic is expected to go on for boldness times as long as it has been seen. From
	// nearHorizon ticks the horizon grows at half the pace of time, up to farHorizon.
	boldness    = 5
	nearHorizon = 60
	farHorizon  = 2000
	// The first tick shows that traffic recurs only by its rows. It earns firstHorizon for each row of a pair.
	firstHorizon = 3
	// youngBoldness is the same for one pair or regime that is younger than the rest.
	youngBoldness = 10
	// forgetAfter is the silence that ends a pair: a little over a day of one-minute rounds.
	forgetAfter = 1500
	// mostBytes bounds a pair's tick, so that sums of squares fit a float32.
	mostBytes = 1e15
)

// Wariness is the share of the standard error of a VM's forecast that is added to its hurdle.
// Waiting costs most at first, and later on steady traffic should settle.
const (
	firstWariness, lastWariness, settledTicks = 0.15, 0.45, 100
	// mostDoubt bounds that in costs of the move, since a cheap mistake is cheaply undone.
	mostDoubt = 4
	// noiseWariness is added, without bound, as far as the VM's traffic has no structure.
	noiseWariness = 0.5
)

// spread sums over a VM's pairs: their rates, the squares of those, the variances of their errors,
// and the bytes that they rest on. With a fifth field it would no longer stay in registers.
type spread struct{ rate, square, variance, bytes float32 }

func spreadOf(t tally) spread {
	rate := t.mean()
	return spread{rate, rate * rate, t.variance(), t.sum}
}

func (s spread) plus(o spread) spread {
	return spread{s.rate + o.rate, s.square + o.square, s.variance + o.variance, s.bytes + o.bytes}
}

func (s spread) minus(o spread) spread {
	return spread{s.rate - o.rate, s.square - o.square, s.variance - o.variance, s.bytes - o.bytes}
}

// noise is the share of the differences between a VM's rates to all others that chance explains.
func (s spread) noise(others float32) float32 {
	return min(s.variance/(positive(s.square-s.rate*s.rate/others)+dust), 1.2)
}

// talker is what is known of one VM's traffic. All but span and signal is summed anew at each tick.
type talker struct {
	// span is the time for which the VM has been known, as in a tally, and pairs their number.
	span, pairs float32
	spread
	upheaval upheaval
	// signal, from 0 to 1, is how far the differences between its pairs are believed.
	// Beyond that each is taken to have the even rate.
	signal, even float32
}

// forecaster turns the pairs' histories into the traffic to expect.
type forecaster struct {
	vms         []talker
	persistence persistence
	ticks       float64
	// horizon is the number of ticks in which a move must pay.
	horizon float64
	// talkers counts the VMs that have a pair.
	talkers int

	standard standard
	suspects []suspect
}

// learn ends a tick that had so many observations.
func (f *forecaster) learn(pairs *pairTable, observations int) {
	for v := range f.vms {
		f.vms[v] = talker{span: f.vms[v].span*retention + 1, signal: f.vms[v].signal}
	}
	f.standard = standardFor(f.persistence.trust)
	var lesson lesson
	for vm := range pairs.rows {
		f.learnRow(pairs, vm, &lesson)
	}
	lesson.ended = f.judge()
	f.persistence.learn(lesson)
	f.ticks++
	reach := min(boldness*(f.ticks+1), nearHorizon+f.ticks/2, farHorizon)
	if f.ticks == 1 {
		reach = min(reach, firstHorizon*float64(observations)/float64(max(pairs.count, 1)))
	}
	f.horizon = 1 / (1/reach + f.persistence.hazard())
	f.weighSignal()
}

func (f *forecaster) learnRow(pairs *pairTable, vm int, lesson *lesson) {
	// A sweep now and then spares most ticks the look.
	if int(f.ticks)%64 == 0 {
		pairs.drop(vm, func(p *pair) bool { return p.silence >= forgetAfter && p.bytes == 0 })
	}
	own, row := &f.vms[vm], pairs.rows[vm]
	var sum spread
	for i := range row {
		p := &row[i]
		peer, bytes := &f.vms[p.peer], p.bytes
		if p.silence++; bytes > 0 {
			bytes, p.bytes, p.silence = min(bytes, mostBytes), 0, 0
		}
		if p.long.span == 0 {
			// A new pair has been silent for as long as both its VMs have been there.
			p.long.span = (min(own.span, peer.span) - 1) / retention
			p.regime.span = p.long.span
		}
		p.long.add(bytes, retention)
		p.regime.add(bytes, retention)
		s := spreadOf(p.regime)
		sum, peer.spread = sum.plus(s), peer.plus(s)
		peer.pairs++
		rate := s.rate + dust
		if p.hasChanged() {
			lesson.note(&p.history, bytes, rate)
		} else {
			lesson.exposed += float64(rate)
		}
		if evidence := p.extendRun(bytes, rate); evidence > 0 {
			f.question(p, own, evidence, rate)
		}
	}
	own.spread = own.plus(sum)
	own.pairs += float32(len(row))
}

// weighSignal tells structure from noise. One VM has few pairs to show it with, so it needs
// a wide margin and some ticks, unless the cluster as a whole has structure.
func (f *forecaster) weighSignal() {
	f.talkers = 0
	for v := range f.vms {
		if f.vms[v].pairs > 0 {
			f.talkers++
		}
	}
	others := float32(f.talkers - 1)
	var meanNoise float32
	for v := range f.vms {
		if f.vms[v].pairs > 0 {
			meanNoise += f.vms[v].noise(others) / float32(f.talkers)
		}
	}
	common := ramp(meanNoise, 0.93, 0.76)
	for v := range f.vms {
		if t := &f.vms[v]; t.pairs > 0 {
			noise := t.noise(others)
			alone := ramp(noise, 0.8, 0.47)
			t.signal = max(alone*alone*ramp(float32(f.ticks), 3, 10), common*ramp(noise, 1, 0.75))
			// While some pairs are unseen, an even rate on the others would look like structure.
			complete := float32(math.Pow(float64(t.pairs/others), 8))
			t.even = t.rate / others * complete * ramp(t.variance/(t.rate*t.rate+dust), 0.5, 0)
		}
	}
}

// ramp goes from 0 to 1 as x goes from zeroAt to oneAt.
func ramp(x, zeroAt, oneAt float32) float32 { return min(positive((x-zeroAt)/(oneAt-zeroAt)), 1) }

// expect is the traffic of a pair of vm over the horizon.
func (f *forecaster) expect(vm int, p *pair) float32 {
	own, peer := &f.vms[vm], &f.vms[p.peer]
	rate, reach := p.long.rate(), f.reach(p.long)
	bytes := rate * reach
	if p.hasChanged() {
		if change := f.persistence.trust * (p.regime.rate() - rate); change > 0 {
			bytes += change * f.reach(p.regime)
		} else {
			bytes += change * reach
		}
	}
	signal := own.signal + positive(peer.signal-own.signal)
	return signal*bytes + (1-signal)*(own.even+peer.even)/2*reach
}

// dominant is the traffic over the horizon of the pair in which a byte of vm typically goes.
func (f *forecaster) dominant(vm int) float32 {
	return f.vms[vm].square / (f.vms[vm].rate + dust) * float32(f.horizon)
}

// reach is the part of the horizon for which a tally can speak.
func (f *forecaster) reach(t tally) float32 {
	if reach := youngBoldness * (t.span + 1); reach < float32(f.horizon) {
		return reach
	}
	return float32(f.horizon)
}

// hurdle is what a move of vm must be expected to save: its cost, and more as far as the forecast
// is in doubt, since the best of many uncertain gains is likely less than it seems.
func (f *forecaster) hurdle(vm int, cost float32) float32 {
	t := &f.vms[vm]
	age := t.bytes / (t.rate + dust)
	doubt := float32(math.Sqrt(float64(positive(t.variance)))) * f.reach(tally{span: positive(age)})
	wariness := firstWariness + (lastWariness-firstWariness)*ramp(age, 0, settledTicks)
	return cost*(1+leastMargin) + min(wariness*doubt, mostDoubt*cost) + noiseWariness*(1-t.signal)*doubt
}
