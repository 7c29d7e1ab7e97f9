package brain_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
	"huddle/internal/fake"
	"huddle/internal/simulation"
	"huddle/internal/units"
)

func TestTheOutcomeIsWhatTheHostsShowNotWhatTheCallReturned(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.fates = []fake.Fate{{Outcome: fake.Fails, Lies: true}, {Outcome: fake.Succeeds, Lies: true}}
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.awaitTogether("a", "b", soon)
		w.wantHistory(api.Failed, api.Done)
	})
}

func TestAutostartIsCarriedOverAndTheCostIsLearned(t *testing.T) {
	l := twoTalkers()
	l.vm("a").MoveCost = gib / 4
	within(t, l, func(w *world) {
		w.Config.MoveCostFactor = 2
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.awaitTogether("a", "b", soon)
		if move := w.history()[0]; move.CostBytes != 2*gib || move.SentBytes != gib/4 || w.explain("a").CostBytes != gib/2 {
			t.Errorf("move %+v, and the cost is now %v", move, w.explain("a").CostBytes)
		}
		if slices.ContainsFunc(w.Cluster.Truth().Copies, func(c fake.Copy) bool { return !c.Autostart }) {
			t.Errorf("copies %+v", w.Cluster.Truth().Copies)
		}
	})
}

func TestTheDeadlineScalesWithMemory(t *testing.T) {
	for memory, want := range map[hwmodel.Bytes]api.MoveState{gib: api.Failed, 16 * gib: api.Done} {
		t.Run(memory.String(), func(t *testing.T) {
			l := twoTalkers()
			l.vm("a").Memory = memory
			within(t, l, func(w *world) {
				w.fates = []fake.Fate{{Takes: 10 * time.Minute}}
				w.StartAll()
				w.Talk("a", "b", 16*heavy)
				w.await("an outcome", time.Hour, func() bool { return len(w.history()) > 0 })
				w.wantHistory(want)
			})
		})
	}
}

func TestAStalledMigrationIsAbortedAndRaisesTheCost(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Moves.Stall, w.Config.Moves.Bandwidth, w.Config.Moves.AutoConverge = units.Duration(20*time.Second), 100<<20, true
		w.script(fake.Stalls)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.await("an outcome", soon, func() bool { return len(w.history()) > 0 })
		w.wantHistory(api.Failed)
		if w.hostOf("a") != "kvm1" || w.explain("a").CostBytes != 2*gib || !strings.Contains(w.history()[0].Detail, "progress") {
			t.Errorf("a is on %s and costs %v, after %+v", w.hostOf("a"), w.explain("a").CostBytes, w.history())
		}
		if options := w.begun()[0].Options; options.Bandwidth != 100<<20 || !options.AutoConverge {
			t.Errorf("options %+v", options)
		}
	})
}

func TestFailuresBackOffThenPauseAllMovesForAWhile(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Moves.FailureLimit = 4
		w.script(fake.Fails, fake.Fails, fake.Fails, fake.Fails)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.await("a pause", time.Hour, func() bool { return w.status().Paused })
		w.wantAlert(api.AlertFailures, "4 migrations in a row")
		w.awaitTogether("a", "b", 2*time.Hour)
		tries := w.begun()
		for i, least := range []time.Duration{time.Minute, 2 * time.Minute, 4 * time.Minute, time.Hour} {
			if gap := tries[i+1].Began.Sub(tries[i].Began); gap < least {
				t.Errorf("try %d came after %v, want %v", i+2, gap, least)
			}
		}
	})
}

func TestASwapWhoseFirstHalfFailsDoesNotRunItsSecond(t *testing.T) {
	within(t, fullHosts(), func(w *world) {
		w.script(fake.Fails)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.await("the swap", 2*soon, func() bool { return len(w.history()) == 3 })
		if moves := w.begun(); moves[1].VM != moves[0].VM || moves[1].Began.Sub(moves[0].Began) < time.Minute {
			t.Errorf("migrations %+v", moves)
		}
		w.wantHistory(api.Failed, api.Done, api.Done)
	})
}

func TestAHalfDoneSwapIsMendedBeforeAnyOtherMove(t *testing.T) {
	l := cluster(2, "kvm1: a x", "kvm2: b y", "kvm3: c", "kvm4: d").rule(hwmodel.Pin, "b", "x", "d")
	l.rules = append(l.rules, hwmodel.Rule{Kind: hwmodel.Only, VMs: []hwmodel.Pattern{"a", "y"}, Hosts: []hwmodel.Pattern{"kvm[12]"}})
	within(t, l, func(w *world) {
		w.script(fake.Succeeds, fake.Fails, fake.Fails, fake.Fails)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.await("the second half to fail", soon, func() bool { return len(w.history()) == 2 })
		w.wantAlert(api.AlertFailures, "half done")
		w.Talk("c", "d", heavy)
		w.StartBrain()
		w.awaitTogether("c", "d", 2*soon)
		moves := w.begun()
		first, back := moves[0], moves[4]
		if len(moves) != 6 || back.VM != first.VM || back.To != first.From || moves[5].VM != "c" {
			t.Errorf("migrations %+v", moves)
		}
	})
}

func TestATogetherGroupMovesWholeDespiteAFailure(t *testing.T) {
	within(t, cluster(4, "kvm1: m1 m2", "kvm2: b").rule(hwmodel.Pin, "b").rule(hwmodel.Together, "m*"), func(w *world) {
		w.script(fake.Succeeds, fake.Fails)
		w.StartAll()
		w.Talk("m1", "b", heavy)
		w.await("both", 2*soon, func() bool { return w.hostOf("m1") == "kvm2" && w.hostOf("m2") == "kvm2" })
		w.Pass(time.Minute)
		w.wantHistory(api.Done, api.Failed, api.Done)
	})
}

func manyTalkers() *layout {
	return cluster(8, "kvm1: a1 a2", "kvm2: b1 b2", "kvm3: a3 a4", "kvm4: b3 b4").rule(hwmodel.Pin, "b*")
}

func talkInPairs(w *world) {
	for _, n := range "1234" {
		w.Talk(hwmodel.VMID("a"+string(n)), hwmodel.VMID("b"+string(n)), heavy)
	}
}

func TestMigrationsKeepWithinTheLimitsAtOnce(t *testing.T) {
	for name, c := range map[string]struct{ perHost, perCluster, want int }{
		"per host": {1, 9, 2}, "per cluster": {9, 3, 3}, "neither": {9, 9, 4},
	} {
		t.Run(name, func(t *testing.T) {
			within(t, manyTalkers(), func(w *world) {
				most := 0
				w.watch = func(truth fake.Truth) { most = max(most, len(truth.InFlight)) }
				w.Config.Moves.PerHost, w.Config.Moves.PerCluster = c.perHost, c.perCluster
				w.fates = slices.Repeat([]fake.Fate{{Takes: time.Minute}}, 4)
				w.StartAll()
				talkInPairs(w)
				w.await("four moves", 2*soon, func() bool { return len(w.history()) == 4 })
				if most != c.want {
					t.Errorf("%d at once, want %d", most, c.want)
				}
			})
		})
	}
}

func TestTheHourlyLimitOutlivesTheBrain(t *testing.T) {
	within(t, manyTalkers(), func(w *world) {
		w.Config.Moves.PerHour = 3
		w.StartAll()
		talkInPairs(w)
		w.Pass(soon)
		w.StartBrain()
		w.Pass(soon)
		w.wantHold("3 allowed")
		w.await("the fourth", 2*time.Hour, func() bool { return len(w.begun()) == 4 })
		if moves := w.begun(); moves[3].Began.Sub(moves[0].Began) < time.Hour {
			t.Errorf("migrations %+v", moves)
		}
	})
}

func TestMovesWaitForTheirHours(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		opens := time.Now().Add(90 * time.Minute)
		var window brainconfig.Window
		w.must(window.UnmarshalText([]byte(opens.Format("15:04-") + opens.Add(time.Hour).Format("15:04"))))
		w.Config.Moves.Hours = brainconfig.Hours{window}
		awaitOffer(w)
		_, err := w.API().Approve(ctx, "")
		w.must(err)
		w.wantHold("allowed only at")
		w.awaitTogether("a", "b", 2*time.Hour)
		if wait := w.begun()[0].Began.Sub(opens); wait < 0 || wait > time.Minute {
			t.Errorf("it began %v after the window opened", wait)
		}
	})
}

func TestAMigrationInDoubtIsLeftAloneAndHoldsItsRoom(t *testing.T) {
	l := cluster(2, "kvm1: a", "kvm2: b", "kvm3: c d", "kvm4: e").rule(hwmodel.Pin, "b", "e")
	within(t, l, func(w *world) {
		w.Config.Moves.PerCluster = 1
		w.script(fake.Strands)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.await("an alert", soon, func() bool { return w.alerted(api.AlertInDoubt, "a from kvm1 to kvm2") })
		w.Kill(simulation.BrainName)
		w.StartBrain()
		w.Talk("c", "b", heavy)
		w.Talk("d", "e", heavy)
		w.Pass(2 * soon)
		w.wantMigrations("a>kvm2", "d>kvm4")
		w.wantAlert(api.AlertInDoubt, "virsh")

		w.must(w.Cluster.Stop("a"))
		w.awaitTogether("c", "b", soon)
		w.wantHistory(api.Done, api.Gone, api.Done)
	})
}

func TestAVMThatHasJustStoppedDoesNotExcuseAHalfDoneSwap(t *testing.T) {
	within(t, fullHosts(), func(w *world) {
		w.StartAll()
		w.must(w.API().Pause(ctx))
		w.Talk("a", "b", heavy)
		w.Pass(time.Minute)
		for _, host := range []string{"kvm1", "kvm2"} {
			w.must(w.Cluster.Start(hwmodel.VM{ID: hwmodel.VMID("brief-" + host), Name: "brief", StartsOn: host, VCPUs: 1, Memory: gib}))
			w.Pass(time.Second)
			w.must(w.Cluster.Stop(hwmodel.VMID("brief-" + host)))
		}
		w.script(fake.Succeeds, fake.Fails)
		w.must(w.API().Resume(ctx))
		w.await("the second half to fail", soon, func() bool { return len(w.history()) == 2 })
		w.Pass(50 * time.Second)
		w.wantAlert(api.AlertFailures, "half done")
	})
}

func TestWithNoCooldownThePlanGoesOnFromAMoveUnderWay(t *testing.T) {
	within(t, cluster(9, "kvm1: a", "kvm2: b", "kvm3: c").rule(hwmodel.Pin, "b"), func(w *world) {
		w.Config.Policy, w.Config.Moves.Cooldown = "crep", 0
		w.fates = []fake.Fate{{Takes: time.Minute}}
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.awaitMigration()
		w.Talk("a", "c", heavy)
		w.Pass(10 * time.Second)
		w.Hush()
		w.Pass(soon)
		w.wantMigrations("a>kvm2", "c>kvm2")
	})
}
