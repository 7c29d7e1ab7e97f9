package brain

import (
	"iter"
	"slices"

	"huddle/brain/internal/disjoint"
	"huddle/hwmodel"
	"huddle/internal/api"
)

// appraisal is what a move is worth at the present rates.
type appraisal struct {
	saving api.Rate
	// paybackSeconds is for its whole bundle, and zero if that saves nothing.
	paybackSeconds float64
	bundle         int
}

// link is the rate between two VMs of a view.
type link struct {
	a, b hwmodel.VMIndex
	rate api.Rate
}

func (l *leader) links() iter.Seq[link] {
	index := l.view().index
	return func(yield func(link) bool) {
		for pair, rate := range l.pairs.Rates() {
			if !yield(link{index[pair.A], index[pair.B], api.Rate(rate)}) {
				return
			}
		}
	}
}

// appraise shares out the saving of some steps among their moves. Moves pay back as a bundle if they
// are in one step, join each other, or if one only makes room for another.
func (l *leader) appraise(before *hwmodel.Cluster, steps []hwmodel.Step) map[hwmodel.VMIndex]appraisal {
	moves := slices.Concat(steps...)
	if len(moves) == 0 {
		return map[hwmodel.VMIndex]appraisal{}
	}
	moveOf := slices.Repeat([]int{-1}, len(before.VMs()))
	bundles := disjoint.New(len(moves))
	for i, move := range moves {
		moveOf[move.VM] = i
	}
	for _, step := range steps {
		for _, move := range step {
			bundles.Join(moveOf[step[0].VM], moveOf[move.VM])
		}
	}
	savings := l.shareSavings(before, moves, moveOf, bundles)
	bundleRoomMakers(before, moves, savings, bundles)

	cost, saving := map[int]float64{}, map[int]float64{}
	for i, move := range moves {
		cost[bundles.Find(i)] += float64(before.VMs()[move.VM].MoveCost)
		saving[bundles.Find(i)] += float64(savings[i])
	}
	appraisals := make(map[hwmodel.VMIndex]appraisal, len(moves))
	for i, move := range moves {
		appraisals[move.VM] = appraisal{savings[i], paybackSeconds(cost[bundles.Find(i)], saving[bundles.Find(i)]), bundles.Find(i)}
	}
	return appraisals
}

func paybackSeconds(cost, savingRate float64) float64 {
	if savingRate <= 0 {
		return 0
	}
	return cost / savingRate
}

func (l *leader) shareSavings(before *hwmodel.Cluster, moves []hwmodel.Move, moveOf []int, bundles disjoint.Sets) []api.Rate {
	after := func(vm hwmodel.VMIndex) hwmodel.HostIndex {
		if moveOf[vm] < 0 {
			return before.HostOf(vm)
		}
		return moves[moveOf[vm]].To
	}
	savings := make([]api.Rate, len(moves))
	for link := range l.links() {
		a, b := moveOf[link.a], moveOf[link.b]
		if a < 0 && b < 0 {
			continue
		}
		saved := cut(before.HostOf(link.a) != before.HostOf(link.b), link.rate) - cut(after(link.a) != after(link.b), link.rate)
		if a < 0 || b < 0 {
			savings[max(a, b)] += saved
			continue
		}
		savings[a] += saved / 2
		savings[b] += saved / 2
		if after(link.a) == after(link.b) {
			bundles.Join(a, b)
		}
	}
	return savings
}

// cut is the amount if it crosses between hosts, and else nothing.
func cut[A api.Rate | hwmodel.Bytes](apart bool, amount A) A {
	if apart {
		return amount
	}
	return 0
}

// bundleRoomMakers joins a move to those that take its place, if it saves nothing, or if they need the room
// and it saves far less than they do.
func bundleRoomMakers(before *hwmodel.Cluster, moves []hwmodel.Move, savings []api.Rate, bundles disjoint.Sets) {
	const farLess = 4
	arrivals, after := map[hwmodel.HostIndex][]int{}, before.Clone()
	for i, move := range moves {
		arrivals[move.To] = append(arrivals[move.To], i)
		after.Place(move.VM, move.To)
	}
	yield := func(i int) float64 { return float64(savings[i]) / float64(before.VMs()[moves[i].VM].MoveCost) }
	for i, move := range moves {
		needed := len(arrivals[move.From]) > 0 && !hasRoomAgain(after, move)
		for _, arrival := range arrivals[move.From] {
			if savings[i] <= 0 || needed && farLess*yield(i) < yield(arrival) {
				bundles.Join(i, arrival)
			}
		}
	}
}

// hasRoomAgain reports whether a VM that has moved could have stayed, beside those that have come since.
func hasRoomAgain(after *hwmodel.Cluster, move hwmodel.Move) bool {
	vm, load, limit := &after.VMs()[move.VM], after.Load(move.From), after.Hosts()[move.From].Limit()
	return load.Cores+vm.VCPUs <= limit.Cores && load.Memory+vm.Memory <= limit.Memory &&
		!slices.ContainsFunc(after.Guests(move.From), func(guest hwmodel.VMIndex) bool { return after.Rivals(move.VM, guest) })
}
