package brain_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/simulation"
	"huddle/internal/units"
)

func TestEachPolicyBringsTalkersTogether(t *testing.T) {
	for _, policy := range []string{"adaptive", "crep", "greedy", "det"} {
		t.Run(policy, func(t *testing.T) {
			l := cluster(2, "kvm1: a x", "kvm2: b y")
			within(t, l, func(w *world) {
				w.Config.Policy = policy
				w.StartAll()
				w.Talk("a", "b", heavy)
				w.awaitTogether("a", "b", soon)
				w.wantHistory(api.Done, api.Done)
			})
		})
	}
}

func TestAPolicyThatDoesNotFitSaysSoAndMovesNothing(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Policy = "greedy"
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Pass(soon)
		w.wantAlert(api.AlertPolicy, "adaptive")
		w.wantMigrations()
	})
}

func TestSavingsAreNetOfMigrations(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.awaitTogether("a", "b", soon)
		before := w.status().Traffic
		w.Pass(100 * time.Second)
		after := w.status().Traffic
		if after.CrossHost != 0 || !near(after.Baseline, heavy) || !near(after.SameHost, heavy) || after.MigrationBytes != gib {
			t.Errorf("traffic %+v", after)
		}
		if saved := after.SavedBytes - before.SavedBytes; !near(saved, 100*heavy) || before.SavedBytes > 20*heavy-gib {
			t.Errorf("saved %v in 20 s, and %v in the next 100", before.SavedBytes, saved)
		}
		baseline, err := w.API().Cluster(ctx)
		w.must(err)
		if a, _ := baseline.FindVM("a"); baseline.VMs()[a].StartsOn != "kvm1" {
			t.Error("the baseline has a where Huddle put it")
		}
	})
}

func TestADryRunPrintsEachMoveOnceAndMovesNothing(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Mode, w.Agent.AcceptOrders = api.DryRun, false
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Pass(soon)
		w.StartBrain()
		w.Pass(2 * time.Hour)
		w.wantMigrations()
		printed := w.Events(api.Printed)
		if len(printed) != 1 {
			t.Fatalf("printed %+v", printed)
		}
		move := printed[0]
		if move.VM != "a" || move.From != "kvm1" || move.To != "kvm2" || move.Reason == "" || move.CostBytes != gib ||
			move.Saving < heavy/2 || move.Saving > heavy*1.2 || !near(move.PaybackSeconds, gib/float64(move.Saving)) {
			t.Errorf("printed %+v", move)
		}
		traffic := w.status().Traffic
		if !near(traffic.CrossHost, heavy) || traffic.Planned != 0 || traffic.SavedBytes != 0 || !near(traffic.DryRunSavedBytes, 7500*heavy) {
			t.Errorf("traffic %+v", traffic)
		}
		if plan := w.plan(); len(plan.Moves) != 1 || plan.Moves[0].To != "kvm2" {
			t.Errorf("plan %+v", plan)
		}
	})
}

func TestADryRunGoesOnFromItsShadowAndPlansTheNetWay(t *testing.T) {
	within(t, cluster(4, "kvm1: a", "kvm2: b", "kvm3: c").rule(hwmodel.Pin, "b", "c"), func(w *world) {
		w.Config.Mode, w.Config.Moves.Cooldown = api.DryRun, 0
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Pass(soon)
		w.Hush()
		w.Talk("a", "c", 4*heavy)
		w.Pass(2 * soon)
		if printed := w.Events(api.Printed); len(printed) != 2 || printed[1].From != "kvm2" || printed[1].To != "kvm3" {
			t.Fatalf("printed %+v", printed)
		}
		if moves := w.plan().Moves; len(moves) != 1 || moves[0].From != "kvm1" || moves[0].To != "kvm3" {
			t.Fatalf("plan %+v", moves)
		}
		w.Config.Mode = api.Automatic
		w.Reload()
		w.awaitTogether("a", "c", time.Minute)
		w.wantMigrations("a>kvm3")
	})
}

func awaitOffer(w *world) api.Plan {
	w.t.Helper()
	w.Config.Mode = api.Approve
	w.StartAll()
	w.Talk("a", "b", heavy)
	w.await("an offer", soon, func() bool { return w.plan().NeedsApproval })
	return w.plan()
}

func TestAPlanWaitsForApprovalAndDoesNotGrowMeanwhile(t *testing.T) {
	within(t, cluster(4, "kvm1: a c", "kvm2: b d").rule(hwmodel.Pin, "b", "d"), func(w *world) {
		offer := awaitOffer(w)
		w.Talk("c", "d", heavy)
		w.Pass(soon)
		w.StartBrain()
		w.Pass(time.Minute)
		w.wantMigrations()
		if _, err := w.API().Approve(ctx, "another"); !errors.Is(err, api.ErrConflict) {
			t.Fatal("approved a plan by the wrong ID:", err)
		}
		_, err := w.API().Approve(ctx, offer.ID)
		w.must(err)
		w.Pass(soon)
		w.wantMigrations("a>kvm2")
		if next := w.plan(); !next.NeedsApproval || next.ID == offer.ID || len(next.Moves) != 1 || next.Moves[0].VM != "c" {
			t.Errorf("the next plan is %+v", next)
		}
	})
}

func TestThePlanOfADryRunIsOfferedAsSoonAsTheDryRunEnds(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Mode = api.DryRun
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Pass(soon)
		w.Config.Mode = api.Approve
		w.Reload()
		offer := w.plan()
		if !offer.NeedsApproval || len(offer.Moves) != 1 || offer.Moves[0].VM != "a" || len(offer.Skipped) != 0 {
			t.Fatalf("the plan is %+v", offer)
		}
		w.Pass(time.Minute)
		w.wantMigrations()
		_, err := w.API().Approve(ctx, offer.ID)
		w.must(err)
		w.Pass(time.Minute)
		w.wantMigrations("a>kvm2")
	})
}

func TestAPlanThatIsStillGrowingSaysWhenItWillBeOffered(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Mode, w.Config.Interval = api.Approve, units.Duration(45*time.Second)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.await("a wanted move", time.Hour, func() bool { return len(w.plan().Skipped) > 0 })
		if why := w.plan().Skipped[0].Detail; !strings.HasSuffix(why, "offered once the policy has added nothing for 1m 30s") {
			t.Error(why)
		}
	})
}

func TestAPlanExpires(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Moves.PlanExpiry = units.Duration(soon)
		offer := awaitOffer(w)
		w.Pass(time.Until(offer.Expires))
		if _, err := w.API().Approve(ctx, offer.ID); !errors.Is(err, api.ErrConflict) {
			t.Fatal("approved an expired plan:", err)
		}
		w.Pass(time.Minute)
		w.wantMigrations()
	})
}

func TestAPlanIsCheckedAgainWhenApproved(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*world)
		detail string
	}{
		"a rival has come": {func(w *world) {
			w.must(w.Cluster.Start(hwmodel.VM{ID: "a2", Name: "a2", StartsOn: "kvm2", VCPUs: 1, Memory: gib}))
			w.Pass(2 * time.Second)
		}, "apart"},
		"the traffic has ended": {func(w *world) { w.Hush(); w.Pass(soon) }, "faded"},
	} {
		t.Run(name, func(t *testing.T) {
			within(t, twoTalkers().rule(hwmodel.Apart, "a*"), func(w *world) {
				awaitOffer(w)
				c.change(w)
				if _, err := w.API().Approve(ctx, ""); !errors.Is(err, api.ErrConflict) {
					t.Fatal("approved:", err)
				}
				if !slices.ContainsFunc(w.plan().Skipped, func(m api.Move) bool { return strings.Contains(m.Detail, c.detail) }) {
					t.Errorf("skipped %+v", w.plan().Skipped)
				}
				w.Pass(time.Minute)
				w.wantMigrations()
			})
		})
	}
}

func TestAPauseOutlivesTheBrain(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.StartAll()
		w.must(w.API().Pause(ctx))
		w.Talk("a", "b", heavy)
		w.Kill(simulation.BrainName)
		w.StartBrain()
		w.Pass(soon)
		w.wantMigrations()
		w.wantHold("paused")
		w.must(w.API().Resume(ctx))
		w.awaitTogether("a", "b", time.Minute)
	})
}

func TestApprovalCoversOnlyTheMovesThatThePlanShows(t *testing.T) {
	within(t, cluster(4, "kvm1: a", "kvm2: b", "kvm3: c", "kvm4: d").rule(hwmodel.Pin, "b", "d"), func(w *world) {
		w.Talk("c", "d", heavy)
		awaitOffer(w)
		w.Kill("kvm4")
		w.Pass(8 * time.Second)
		_, err := w.API().Approve(ctx, w.plan().ID)
		w.must(err)
		w.StartAll()
		w.Pass(soon)
		w.wantMigrations("a>kvm2")
	})
}

func TestADryRunDoesNotReprintAMoveForAVMThatWasPaused(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Mode, w.Config.Moves.Cooldown = api.DryRun, 0
		w.StartAll()
		w.Talk("a", "b", heavy)
		for _, paused := range []bool{true, false, true, false} {
			w.Pass(time.Minute)
			w.must(w.Cluster.SetPaused("a", paused))
		}
		w.Pass(time.Minute)
		if printed := w.Events(api.Printed); len(printed) != 1 {
			t.Errorf("printed %+v", printed)
		}
	})
}
