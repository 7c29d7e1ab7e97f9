package brain_test

import (
	"slices"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/fake"
)

func TestAStepWaitsOutAPauseAndAHostThatRefusesOrders(t *testing.T) {
	l := cluster(4, "kvm1: m1 m2", "kvm2: b", "kvm3: r1 r2").rule(hwmodel.Pin, "b").rule(hwmodel.Together, "m*").rule(hwmodel.Apart, "r*")
	within(t, l, func(w *world) {
		w.StartAll()
		w.Talk("m1", "b", heavy)
		w.awaitMigration()
		w.must(w.API().Pause(ctx))
		w.Agent.AcceptOrders = false
		w.Pass(30 * time.Second)
		w.StartAgent("kvm1", "kvm1")
		w.Pass(70 * time.Minute)
		w.wantAlert(api.AlertFailures, "half done")
		w.wantAlert(api.AlertBrokenRule, "r1")
		w.must(w.API().Resume(ctx))
		w.Pass(time.Minute)
		w.Agent.AcceptOrders = true
		w.StartAgent("kvm1", "kvm1")
		w.awaitTogether("m1", "m2", time.Minute)
	})
}

func TestNoSwapBeginsThatTheHourlyLimitCouldNotFinish(t *testing.T) {
	l := cluster(2, "kvm1: a x1", "kvm2: x2 y", "kvm3: c x3", "kvm4: x4 z").rule(hwmodel.Pin, "x*")
	within(t, l, func(w *world) {
		w.Config.Moves.PerHour = 3
		w.StartAll()
		w.Talk("a", "x2", heavy)
		w.Talk("c", "x4", heavy)
		w.Pass(2 * soon)
		w.wantHistory(api.Done, api.Done)
	})
}

func TestAStepThatFailsBothWaysStopsHoldingUpTheCluster(t *testing.T) {
	l := cluster(2, "kvm1: a x", "kvm2: b y", "kvm3: c", "kvm4:").rule(hwmodel.Pin, "b", "x")
	l.rules = append(l.rules, hwmodel.Rule{Kind: hwmodel.Only, VMs: []hwmodel.Pattern{"a", "y"}, Hosts: []hwmodel.Pattern{"kvm[12]"}})
	within(t, l, func(w *world) {
		w.Config.Moves.FailureLimit = 99
		w.script(slices.Concat([]fake.Outcome{fake.Succeeds}, slices.Repeat([]fake.Outcome{fake.Fails}, 6))...)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.await("the second half to fail", soon, func() bool { return len(w.history()) == 2 })
		_, err := w.API().Drain(ctx, "kvm3")
		w.must(err)
		w.await("the drain", time.Hour, func() bool { return w.hostOf("c") == "kvm4" })
		if n := len(w.begun()); n != 8 {
			t.Errorf("the drain was migration %d", n)
		}
		w.await("the mending", time.Hour, func() bool { return w.hostOf("a") != w.hostOf("y") })
	})
}

// If the swap's second half failed, its first would have taken the room that m2 needs.
func TestNoSwapBeginsOnAHostWhoseLastStepIsHalfDone(t *testing.T) {
	l := cluster(4, "kvm1: m1 m2", "kvm2: x y", "kvm3: a x1 x2 x3").rule(hwmodel.Pin, "x*").rule(hwmodel.Together, "m*")
	within(t, l, func(w *world) {
		w.StartAll()
		w.Talk("m1", "x", heavy)
		w.awaitMigration()
		w.must(w.API().Pause(ctx))
		w.Pass(30 * time.Second)
		w.Kill("kvm1")
		w.Pass(time.Minute)
		w.must(w.API().Resume(ctx))
		w.Talk("a", "x", heavy)
		w.Pass(5 * time.Minute)
		w.wantHistory(api.Done)
		waits := func(m api.Move) bool { return m.VM == "a" && m.Detail == "kvm2 has a step that is half done" }
		if moves := w.plan().Moves; !slices.ContainsFunc(moves, waits) {
			t.Errorf("the plan is %+v", moves)
		}
		w.StartAgent("kvm1", "kvm1")
		w.awaitTogether("m1", "m2", time.Minute)
		w.awaitTogether("a", "x", soon)
	})
}
