package adaptive

import (
	"fmt"
	"math"
	"testing"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

// groups is a small day of fixed groups, with a tenth of noise.
var groups = recipe{seed: 1, vms: 64, k: 8, smallest: 2, largest: 8, noise: 0.1, dearness: 0.02, rowsPerVM: 600, intervals: 150}

func (r recipe) with(change func(*recipe)) recipe {
	change(&r)
	return r
}

func (w workload) playAdaptive() outcome { return w.play(New(policy.Options{})) }

func TestMostOfWhatCanBeSavedIsSaved(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*recipe)
		most   float64
	}{
		"full hosts":          {func(*recipe) {}, 0.25},
		"spare room":          {func(r *recipe) { r.spare = 4 }, 0.16},
		"unequal VMs":         {func(r *recipe) { r.unequal, r.k = true, 16 }, 0.25},
		"hubs":                {func(r *recipe) { r.hubs, r.spare = 2, 4 }, 0.4},
		"regrouping":          {func(r *recipe) { r.shifts, r.spare = 4, 4 }, 0.25},
		"hosts of many VMs":   {func(r *recipe) { r.vms, r.k, r.largest, r.rowsPerVM = 300, 100, 20, 200 }, 0.25},
		"few decisions":       {func(r *recipe) { r.intervals, r.spare = 20, 4 }, 0.25},
		"one at every row":    {func(r *recipe) { r.intervals, r.spare = 0, 4 }, 0.18},
		"most of them silent": {func(r *recipe) { r.intervals, r.spare = 500_000, 4 }, 0.18},
	} {
		if share := groups.with(c.change).make().playAdaptive().share(); share > c.most {
			t.Errorf("%s: cost %.3f of doing nothing, want at most %v", name, share, c.most)
		}
	}
}

func TestWhereLittleCanBeSavedLittleIsLost(t *testing.T) {
	for name, change := range map[string]func(*recipe){
		"noise and cheap moves":         func(r *recipe) { r.noise, r.dearness = 1, 0.001 },
		"moves that pay after the end":  func(r *recipe) { r.dearness = 1 },
		"moves that pay around the end": func(r *recipe) { r.dearness = 0.6 },
	} {
		if share := groups.with(change).make().playAdaptive().share(); share > 1.02 {
			t.Errorf("%s: cost %.3f of doing nothing, want at most 1.02", name, share)
		}
	}
}

func TestAfterALostBetOnGroupsThatDoNotLastItStops(t *testing.T) {
	o := groups.with(func(r *recipe) { r.shifts, r.dearness = 60, 0.1 }).make().playAdaptive()
	if o.share() > 1.06 || o.lastMove > day/4 {
		t.Errorf("cost %.3f of doing nothing, with moves until %v", o.share(), o.lastMove)
	}
}

func TestNoiseMovesNothing(t *testing.T) {
	for seed := range uint64(3) {
		w := groups.with(func(r *recipe) { r.seed, r.noise, r.vms = seed, 1, 128 }).make()
		if o := w.playAdaptive(); o.moves > 0 {
			t.Errorf("seed %d: %d moves", seed, o.moves)
		}
	}
}

func TestOnceSettledUnchangedTrafficMovesNothing(t *testing.T) {
	// The service of six outgrows a host, so some of its traffic is always cut, in many equal ways.
	s := newStage(t, 4, "a e p x", "b f q y", "c r z u", "d s v w")
	s.mesh("a b c d e f", alpha/4)
	s.mesh("p q r", alpha/2)
	s.mesh("x y z", alpha)
	s.run(50)
	s.wantTogether("p q r", "x y z")
	s.moves = nil
	searches := 0
	for range 1000 {
		before := s.policy.(*adaptive).search.patch.dice
		if s.run(1); s.policy.(*adaptive).search.patch.dice != before {
			searches++
		}
	}
	s.wantMoves()
	if searches > 250 {
		t.Errorf("it searched in %d rounds of 1000, want few", searches)
	}
}

func TestRandomArrivalsOfSteadyTrafficSettleToo(t *testing.T) {
	o := groups.with(func(r *recipe) { r.spare = 8 }).make().playAdaptive()
	if o.lastMove > day/4 {
		t.Errorf("the last move came after %v", o.lastMove)
	}
}

func TestAMoveWaitsUntilTheTrafficCouldPayForIt(t *testing.T) {
	s := newStage(t, 4, "a", "b")
	s.talk["a b"] = alpha / 300
	s.run(300)
	s.wantMoves()
	s.run(1200)
	s.wantTogether("a b")
}

func TestOneBurstIsNotChased(t *testing.T) {
	s := newStage(t, 4, "a x", "b y")
	s.talk["a x"], s.talk["b y"] = alpha/100, alpha/100
	s.run(50)
	s.talk["a b"] = 5 * alpha
	s.run(1)
	delete(s.talk, "a b")
	s.run(50)
	s.wantMoves()
}

func TestOnlyALastingSurgeRenewsTheGrace(t *testing.T) {
	s := newStage(t, 4, "a", "b")
	s.rule(hwmodel.Pin, "a", "b")
	p := s.policy.(*adaptive)
	graceAfter := func(rounds int, bytes hwmodel.Bytes) float64 {
		s.talk["a b"] = bytes
		s.run(rounds)
		return p.ledger.credit(&p.forecast).grace
	}
	graceAfter(150, alpha)
	if grace := graceAfter(1, 5*alpha); grace > 0 {
		t.Errorf("one burst earned a grace of %.0f ticks", grace)
	}
	if grace := graceAfter(10, 50*alpha); grace < graceTicks/2 {
		t.Errorf("a surge earned a grace of only %.0f ticks", grace)
	}
}

func TestAYoungVMIsNotTrustedLikeAnOldCluster(t *testing.T) {
	s := newStage(t, 4, "a x", "y")
	s.talk["a x"] = alpha
	s.run(1000)
	s.start("job", "kvm2")
	s.talk["a job"] = alpha / 300
	s.run(15)
	s.wantMoves()
}

func TestAVMFollowsItsTrafficBackAndForth(t *testing.T) {
	s := newStage(t, 4, "a b", "c")
	s.rule(hwmodel.Pin, "b", "c")
	for _, peer := range []string{"b", "c", "b", "c", "b"} {
		s.talk = map[string]hwmodel.Bytes{"a " + peer: 2 * alpha}
		s.run(12)
		s.wantTogether("a " + peer)
		s.run(200)
	}
}

func TestTheLargestCountsDoNotSpoilTheForecast(t *testing.T) {
	s := newStage(t, 4, "a x", "b y")
	s.talk["a b"] = math.MaxInt64
	s.run(300)
	s.wantTogether("a b")
}

func TestTheSameCallsGiveTheSameMoves(t *testing.T) {
	w := groups.with(func(r *recipe) { r.shifts, r.intervals = 2, 50 }).make()
	summary := func() string {
		o := w.playAdaptive()
		return fmt.Sprint(o.cost, o.moves, o.lastMove, o.cluster.Guests(0))
	}
	if first, second := summary(), summary(); first != second {
		t.Errorf("%s, then %s", first, second)
	}
}
