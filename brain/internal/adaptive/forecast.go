package adaptive

import "math"

// tally sums a pair's traffic over a span of ticks, and the squares of each tick's.
type tally struct{ sum, square, span float32 }

func (t *tally) add(bytes, keep float32) {
	t.sum, t.square, t.span = t.sum*keep+bytes, t.square*keep+bytes*bytes, t.span*keep+1
}

func (t tally) mean() float32 { return t.sum / t.span }

// lump is the size of the lumps in which the traffic comes: its variance over its mean.
func (t tally) lump() float32 { return max(t.square/(t.sum+1e-9)-t.sum/(t.span+1), 0) }

// rate is the traffic for a tick, less one lump, since what came only once may never come again.
func (t tally) rate() float32 {
	return max(t.sum-float32(K[25])*t.lump()*(t.span+1)/t.span, 0) / t.span
}

func deviance(got, due float32) float32 {
	if got <= 0 {
		return 2 * due
	}
	return 2 * (got*float32(math.Log(float64(got/due))) - got + due)
}

type history struct {
	run, regime, long tally
	trace             float32
}

func (p *pair) weight() float32 { return p.regime.sum + p.bytes }

type talker struct {
	span                      float32
	volume, changed, evidence float32
	rate, youth               float32
}

type suspect struct {
	pair     *pair
	vm       int32
	evidence float32
}

type forecaster struct {
	ticks          float64
	talkers        int
	horizon        float64
	vms            []talker
	doubt          []float32
	suspects       []suspect
	a, b, num, den float64
	rho            float32
	lost, exposed  float64
}

func (f *forecaster) renumber(vms numbering) {
	f.vms = carry(f.vms, vms)
	f.doubt = zeroed(f.doubt, len(f.vms))
}

func sqrt(x float32) float32 { return float32(math.Sqrt(float64(x))) }

func (f *forecaster) learn(t *pairTable) {
	keep := float32(1 - 1/K[0])
	f.ticks++
	for v := range f.vms {
		f.vms[v] = talker{span: f.vms[v].span*keep + 1}
	}
	f.suspects = f.suspects[:0]
	var seen float64
	for vm, row := range t.rows {
		for i := range row {
			p := &row[i]
			x := p.bytes
			p.bytes = 0
			seen += float64(p.trace * x)
			if p.regime.span == 0 {
				p.regime.span = (min(f.vms[vm].span, f.vms[p.peer].span) - 1) / keep
				p.long.span = p.regime.span
			}
			p.regime.add(x, keep)
			p.long.add(x, keep)
			p.run.add(x, 1)
			rate := p.regime.mean() + 1e-9
			got, due := p.run.sum, rate*p.run.span
			z := deviance(got, due)
			if got < due*float32(K[30]) && due < got*float32(K[30]) {
				z = 0
			}
			if p.run.span > 1 && (z == 0 || (x > rate) != (got > due) || x > rate) {
				if z1 := deviance(x, rate); z1 > z {
					p.run, z, got, due = tally{x, x * x, 1}, z1, x, rate
				}
			}
			volume := max(rate, p.run.mean())
			f.vms[vm].volume += volume
			f.vms[p.peer].volume += volume
			if got > due {
				z = deviance(max(due, got-float32(K[33])*p.run.square/got), due)
			}
			if z /= p.regime.lump() + rate*float32(K[29]); z > float32(K[31]) && p.run.span >= float32(K[26]) && (got > due*float32(K[30]) || due > got*float32(K[30])) {
				f.suspects = append(f.suspects, suspect{p, int32(vm), z})
				for _, v := range [2]*talker{&f.vms[vm], &f.vms[p.peer]} {
					v.changed += volume
					v.evidence += z
				}
			}
		}
	}
	for _, s := range f.suspects {
		p, z := s.pair, s.evidence
		for _, v := range [2]*talker{&f.vms[s.vm], &f.vms[p.peer]} {
			share := v.changed / v.volume
			z = max(z, v.evidence*share*float32(K[34]))
		}
		if z > float32(K[32]) && p.regime.span > p.run.span {
			f.lost += float64(max(0, p.regime.mean()-p.run.mean()))
			p.regime, p.run = p.run, tally{}
			Stat[3]++
		}
	}
	f.num = f.num*0.99 + seen - f.a
	f.den = f.den*0.99 + f.b
	gamma := 1 - 1/K[35]
	f.a *= gamma
	f.b *= gamma
	clear(f.doubt)
	var total float64
	for vm, row := range t.rows {
		for i := range row {
			p := &row[i]
			now, long := p.regime.mean(), p.long.mean()
			lean := (now - long) / (now + long + 1e-9)
			p.trace = p.trace*float32(gamma) + lean
			f.a += float64(lean * long)
			f.b += float64(lean * (now - long))
			total += float64(long)
			if p.regime.sum > 0 {
				d := p.regime.lump() * now / p.regime.span
				f.doubt[vm] += d
				f.doubt[p.peer] += d
				for _, v := range [2]*talker{&f.vms[vm], &f.vms[p.peer]} {
					v.rate += now
					v.youth += now / p.regime.span
				}
			}
		}
	}
	f.lost, f.exposed = f.lost*0.99, f.exposed*0.99+total
	prior := total * K[36]
	f.rho = float32(min(max((f.num+prior*K[37])/(f.den+prior)*K[38], K[39]), 1))
	f.horizon = 1 / (1/min(K[1]*f.ticks, K[2]+f.ticks*K[3]) + K[27]*float64(f.rho)*f.lost/f.exposed)
	Stat[4] = int(f.rho * 100)
	Stat[5] = int(f.horizon)
	f.talkers = 0
	for v, d := range f.doubt {
		if d > 0 {
			f.talkers++
			f.vms[v].youth = max(1, f.vms[v].youth/f.vms[v].rate*float32(f.horizon/K[28]))
		}
		f.doubt[v] = float32(K[4]*f.horizon) * sqrt(d)
	}
}

func (f *forecaster) expect(vm int, p *pair) float32 {
	return (f.rho*p.regime.rate() + (1-f.rho)*p.long.rate()) * float32(f.horizon)
}
