package brain_test

import (
	"slices"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
	"huddle/internal/fake"
)

// A wait keeps a plan of so many moves from running, and returns what lets it go.
type wait func(w *world, moves int) (release func())

func awaitMoves(w *world, moves int) {
	w.t.Helper()
	w.StartAll()
	w.await("the plan", soon, func() bool { return len(w.plan().Moves) == moves })
}

func inDryRun(w *world, moves int) func() {
	w.Config.Mode = api.DryRun
	awaitMoves(w, moves)
	return func() { w.Config.Mode = api.Automatic; w.Reload() }
}

func inPause(w *world, moves int) func() {
	w.StartAll()
	w.must(w.API().Pause(ctx))
	awaitMoves(w, moves)
	return func() { w.must(w.API().Resume(ctx)) }
}

func onOffer(w *world, moves int) func() {
	w.Config.Mode = api.Approve
	awaitMoves(w, moves)
	// There may be nothing left to approve.
	return func() { _, _ = w.API().Approve(ctx, "") }
}

func approvedInPause(w *world, moves int) func() {
	w.Config.Mode = api.Approve
	resume := inPause(w, moves)
	_, err := w.API().Approve(ctx, "")
	w.must(err)
	return resume
}

func approvedForLater(w *world, moves int) func() {
	opens := time.Now().Add(6 * time.Minute)
	var window brainconfig.Window
	w.must(window.UnmarshalText([]byte(opens.Format("15:04-") + opens.Add(time.Hour).Format("15:04"))))
	w.Config.Moves.Hours = brainconfig.Hours{window}
	onOffer(w, moves)()
	return func() { w.Pass(time.Until(opens)) }
}

var waits = map[string]wait{
	"dry run": inDryRun, "pause": inPause, "offer": onOffer, "approved": approvedInPause, "approved for later": approvedForLater,
}

func avoid(l *layout, vm hwmodel.Pattern, hosts ...hwmodel.Pattern) *layout {
	l.rules = append(l.rules, hwmodel.Rule{Kind: hwmodel.Avoid, VMs: []hwmodel.Pattern{vm}, Hosts: hosts})
	return l
}

// needsRoom has y go to kvm3, so that a can join b.
func needsRoom() *layout {
	l := cluster(3, "kvm1: a", "kvm2: b y x", "kvm3: z", "kvm4:").rule(hwmodel.Pin, "b", "x", "z", "rival").rule(hwmodel.Apart, "a", "rival")
	return avoid(avoid(l, "y", "kvm1", "kvm4"), "a", "kvm3", "kvm4")
}

var upsets = map[string]func(*world){
	"a rival starts": func(w *world) {
		w.must(w.Cluster.Stop("x"))
		w.must(w.Cluster.Start(hwmodel.VM{ID: "rival", Name: "rival", StartsOn: "kvm2", VCPUs: 1, Memory: gib}))
	},
	"a stops":          func(w *world) { w.must(w.Cluster.Stop("a")) },
	"a is paused":      func(w *world) { w.must(w.Cluster.SetPaused("a", true)) },
	"kvm2 gets busy":   func(w *world) { w.must(w.Cluster.SetBusy("kvm2", 0.9)) },
	"a's host is lost": func(w *world) { w.Kill("kvm1") },
}

func TestNoRoomIsMadeForAMoveThatCannotRun(t *testing.T) {
	for waitName, hold := range waits {
		for upsetName, upset := range upsets {
			t.Run(waitName+"/"+upsetName, func(t *testing.T) {
				within(t, needsRoom(), func(w *world) {
					w.Talk("a", "b", heavy)
					// So little does not pay for y's move.
					w.Talk("y", "z", 1000)
					release := hold(w, 2)
					upset(w)
					w.Pass(time.Minute)
					release()
					w.Pass(soon)
					w.wantMigrations()
				})
			})
		}
	}
}

func TestThePlanShowsNoRoomBeingMadeForAVMThatHasGone(t *testing.T) {
	within(t, needsRoom(), func(w *world) {
		w.Talk("a", "b", heavy)
		inDryRun(w, 2)
		upsets["a stops"](w)
		w.Pass(soon)
		plan := w.plan()
		// The list may also have the pinned b, if the policy thought of it before a.
		skipped := slices.DeleteFunc(slices.Clone(plan.Skipped), func(move api.Move) bool { return move.VM == "b" })
		if len(plan.Moves) != 0 || len(skipped) != 1 || skipped[0].VM != "y" {
			t.Errorf("plan %+v", plan)
		}
	})
}

func TestAMoveThatMakesRoomPaysBackWithItsSuccessorThoughItSavesALittle(t *testing.T) {
	within(t, needsRoom(), func(w *world) {
		w.Talk("a", "b", heavy)
		w.Talk("y", "z", 1000)
		inDryRun(w, 2)
		if moves := w.plan().Moves; moves[0].PaybackSeconds != moves[1].PaybackSeconds {
			t.Errorf("plan %+v", moves)
		}
	})
}

func TestRoomIsMadeOnceAPausedVMRunsAgain(t *testing.T) {
	within(t, needsRoom(), func(w *world) {
		w.Talk("a", "b", heavy)
		resume := approvedInPause(w, 2)
		upsets["a is paused"](w)
		w.Pass(10 * time.Second)
		resume()
		w.Pass(20 * time.Second)
		w.wantMigrations()
		w.must(w.Cluster.SetPaused("a", false))
		w.Pass(soon)
		w.wantMigrations("y>kvm3", "a>kvm2")
	})
}

// meeting has a and b meet on kvm3, since neither may go to the other's host.
func meeting() *layout {
	return avoid(avoid(cluster(4, "kvm1: a", "kvm2: b", "kvm3:", "kvm4:"), "a", "kvm2", "kvm4"), "b", "kvm1", "kvm4")
}

func TestNoVMGoesToMeetOneThatIsNotComing(t *testing.T) {
	for name, hold := range waits {
		t.Run(name, func(t *testing.T) {
			within(t, meeting(), func(w *world) {
				w.Talk("a", "b", heavy)
				release := hold(w, 2)
				w.must(w.Cluster.Move("a", "kvm2"))
				w.Pass(time.Minute)
				release()
				w.Pass(soon)
				w.wantMigrations()
			})
		})
	}
}

func TestNoVMGoesToMeetOneWhoseMoveHasFailedForGood(t *testing.T) {
	within(t, meeting(), func(w *world) {
		w.script(fake.Fails, fake.Fails, fake.Fails)
		w.Talk("a", "b", heavy)
		w.StartAll()
		w.await("three failures", soon, func() bool { return len(w.history()) == 3 })
		w.Pass(30 * time.Second)
		first := string(w.begun()[0].VM) + ">kvm3"
		w.wantMigrations(first, first, first)
	})
}

func TestABusyHostTakesNoVMUntilItIsCalm(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.must(w.Cluster.SetBusy("kvm2", 0.9))
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Pass(soon)
		w.wantMigrations()
		if e := w.explain("a"); e.Verdict != api.HostUnavailable || w.status().Hosts[1].State != api.HostBusy {
			t.Errorf("explanation %+v, hosts %+v", e, w.status().Hosts)
		}
		w.must(w.Cluster.SetBusy("kvm2", 0.5))
		w.awaitTogether("a", "b", time.Minute)
	})
}

func TestNoVMGoesWhereItsPeerNoLongerIs(t *testing.T) {
	for name, hold := range waits {
		t.Run(name, func(t *testing.T) {
			within(t, avoid(cluster(4, "kvm1: a", "kvm2: b", "kvm3:").rule(hwmodel.Pin, "b"), "a", "kvm3"), func(w *world) {
				w.Talk("a", "b", heavy)
				release := hold(w, 1)
				w.must(w.Cluster.Move("b", "kvm3"))
				w.Pass(time.Minute)
				release()
				w.Pass(soon)
				w.wantMigrations()
			})
		})
	}
}

func TestADryRunsPlanDoesNotRunOnceItsTrafficHasEnded(t *testing.T) {
	within(t, cluster(4, "kvm1: a c", "kvm2: b d").rule(hwmodel.Pin, "b", "d"), func(w *world) {
		w.Talk("a", "b", heavy)
		w.Talk("c", "d", heavy)
		release := inDryRun(w, 2)
		w.Hush()
		w.Talk("c", "d", heavy)
		w.Pass(30 * time.Minute)
		release()
		w.Pass(soon)
		w.wantMigrations("c>kvm2")
	})
}

func TestAPlanThatMayRunRidesOutALull(t *testing.T) {
	for _, name := range []string{"pause", "approved for later"} {
		t.Run(name, func(t *testing.T) {
			within(t, needsRoom(), func(w *world) {
				w.Talk("a", "b", heavy)
				release := waits[name](w, 2)
				w.Hush()
				w.Pass(4 * time.Minute)
				release()
				w.Pass(soon)
				w.wantMigrations("y>kvm3", "a>kvm2")
			})
		})
	}
}

func TestAMoveThatFollowsADrainedPeerCanBeApproved(t *testing.T) {
	l := avoid(cluster(4, "kvm1: a", "kvm2: b", "kvm3: z"), "b", "kvm1")
	within(t, l, func(w *world) {
		w.Config.Mode = api.DryRun
		w.StartAll()
		w.Pass(time.Minute)
		_, err := w.API().Drain(ctx, "kvm2")
		w.must(err)
		w.Talk("a", "b", heavy)
		awaitMoves(w, 2)
		w.Config.Mode = api.Approve
		w.Reload()
		_, err = w.API().Approve(ctx, "")
		w.must(err)
		w.Pass(soon)
		if begun := w.begun(); len(begun) != 2 || slices.ContainsFunc(begun, func(m fake.Migration) bool { return m.To != "kvm3" }) {
			t.Errorf("migrations %+v", begun)
		}
	})
}

func TestAMoveThatIsDroppedInALullTakesNoUnrelatedMoveWithIt(t *testing.T) {
	l := cluster(4, "kvm1: a c", "kvm2: b d").rule(hwmodel.Pin, "b", "d", "rival").rule(hwmodel.Apart, "a", "rival")
	within(t, l, func(w *world) {
		w.Talk("a", "b", heavy)
		w.Talk("c", "d", heavy)
		resume := approvedInPause(w, 2)
		w.Hush()
		w.Pass(4 * time.Minute)
		w.must(w.Cluster.Start(hwmodel.VM{ID: "rival", Name: "rival", StartsOn: "kvm2", VCPUs: 1, Memory: gib}))
		w.Pass(time.Minute)
		resume()
		w.Pass(soon)
		w.wantMigrations("c>kvm2")
	})
}
