package brain_test

import (
	"errors"
	"fmt"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/fake"
	"huddle/internal/policy"
	"huddle/internal/simulation"
	"huddle/internal/units"
	"huddle/internal/wire"
)

func TestABrainKilledAtAnyCommitResumesAndRepeatsNothing(t *testing.T) {
	for commit := range 9 {
		for _, written := range []bool{false, true} {
			t.Run(fmt.Sprint(commit, written), func(t *testing.T) {
				within(t, fullHosts(), func(w *world) {
					w.Disk.CrashAt(commit, written)
					w.StartAll()
					w.Talk("a", "b", heavy)
					w.await("the crash", soon, func() bool { return !w.Runs(simulation.BrainName) })
					w.StartBrain()
					w.Pass(2 * soon)
					done := w.status().Moves.Done
					if w.hostOf("a") != "kvm2" || w.hostOf("y") != "kvm1" || len(w.begun()) != 2 || done != 2 {
						t.Errorf("migrations %+v, history %+v", w.begun(), w.history())
					}
				})
			})
		}
	}
}

func TestWhatWasLearnedOutlivesTheBrain(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Policy = "crep"
		w.StartAll()
		// Each spell is 60% of α.
		spell := func() {
			w.Talk("a", "b", gib/100)
			w.Pass(time.Minute)
			w.Hush()
			w.Pass(3 * simulation.Interval)
		}
		spell()
		w.StartBrain()
		w.Pass(time.Minute)
		if captured := w.status().Traffic.CapturedBytes; captured != w.Sent || len(w.explain("a").Peers) != 1 {
			t.Fatalf("captured %d of %d, and knows %+v", captured, w.Sent, w.explain("a").Peers)
		}
		w.wantMigrations()
		spell()
		w.wantMigrations("a>kvm2")
	})
}

func TestALongFirstIntervalIsNamedAndDelaysNoDrain(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Interval = units.Duration(time.Hour)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Pass(time.Minute)
		const why = "there are no rates to decide on until the brain's first interval, of 1h, has ended"
		w.wantHold(why)
		if got := w.explain("a").Why; got != why {
			t.Errorf("explained as %q, want %q", got, why)
		}
		_, err := w.API().Drain(ctx, "kvm1")
		w.must(err)
		w.awaitTogether("a", "b", time.Minute)
	})
}

func TestAnAgentThatRestartsPicksTheJobUp(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.script(fake.Stalls)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.awaitMigration()
		w.StartAgent("kvm1", "kvm1")
		w.await("the abort", 2*time.Minute, func() bool { return len(w.history()) > 0 })
		w.wantHistory(api.Failed)
	})
}

func TestLostRepeatedAndLateReportsCountEachByteOnce(t *testing.T) {
	within(t, cluster(4, "kvm1: a c", "kvm2: b"), func(w *world) {
		w.Network.SetWeather(simulation.Weather{Loss: 0.4, Repeat: 0.4, Late: 0.4, MaxDelay: time.Minute})
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Talk("b", "c", 12345)
		w.Pass(soon)
		w.Network.Partition("kvm2")
		w.Pass(soon)
		w.Network.Partition()
		w.Stop(simulation.BrainName)
		w.Pass(time.Minute)
		w.StartBrain()
		w.Pass(soon)
		w.Hush()
		w.Pass(soon)
		if captured := w.status().Traffic.CapturedBytes; captured != w.Sent {
			t.Errorf("captured %d of %d", captured, w.Sent)
		}
	})
}

func TestTrafficToAVMWhoseHostReportsLateIsNotLost(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.StartBrain()
		w.StartAgent("kvm1", "kvm1")
		w.Talk("a", "b", 1000)
		w.Pass(30 * time.Second)
		w.Hush()
		w.StartAll()
		w.Pass(30 * time.Second)
		if captured := w.status().Traffic.CapturedBytes; captured != w.Sent {
			t.Errorf("captured %d of %d", captured, w.Sent)
		}
	})
}

func TestAFullDiskStopsMovesUntilThereIsRoom(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.StartAll()
		w.Pass(time.Minute)
		w.Disk.SetFull(true)
		w.Talk("a", "b", heavy)
		w.Pass(soon)
		w.wantMigrations()
		w.wantHold("no space")
		w.wantAlert(api.AlertStore, "no space")
		w.Disk.SetFull(false)
		w.awaitTogether("a", "b", soon)
		w.wantHistory(api.Done)
	})
}

func TestANewStoreOutranksTheTermThatAgentsRemember(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		for range 3 {
			w.StartAll()
			w.Pass(time.Minute)
			w.Kill(simulation.BrainName)
		}
		w.Disk = &simulation.Disk{}
		w.StartBrain()
		w.Talk("a", "b", heavy)
		w.awaitTogether("a", "b", soon)
	})
}

func TestAClashIsNoticedAndCausesNoMove(t *testing.T) {
	mac := hwmodel.MAC{0x52, 0x54, 0, 1, 2, 3}
	for kind, clash := range map[api.AlertKind]func(*world) (end func()){
		api.AlertSecondBrain: func(w *world) func() {
			return w.Network.Join("elsewhere", w.Meta(wire.Brain, "other", "another store")).Close
		},
		api.AlertDuplicateHost: func(w *world) func() {
			w.StartAgent("kvm3", "kvm2")
			return func() { w.Kill("kvm3") }
		},
		api.AlertDuplicateMAC: func(w *world) func() {
			w.must(w.Cluster.Start(hwmodel.VM{ID: "clone", Name: "clone", StartsOn: "kvm3", VCPUs: 1, Memory: gib, MACs: []hwmodel.MAC{mac}}))
			return func() { w.must(w.Cluster.Stop("clone")) }
		},
	} {
		t.Run(string(kind), func(t *testing.T) {
			l := cluster(4, "kvm1: a", "kvm2: b", "kvm3:")
			l.vm("b").MACs = []hwmodel.MAC{mac}
			within(t, l, func(w *world) {
				w.StartAll()
				w.Pass(time.Minute)
				end := clash(w)
				w.Pass(simulation.Interval)
				w.Talk("a", "b", heavy)
				w.Talk("b", "a", heavy)
				w.Pass(soon)
				w.wantAlert(kind, "")
				w.wantMigrations()
				end()
				w.awaitTogether("a", "b", soon)
			})
		})
	}
}

func TestAnIncompatiblePeerIsNamed(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Network.Join("future", wire.Meta{Role: wire.Agent, Name: "kvm9", Version: wire.Version + 2, Oldest: wire.Version + 1})
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.awaitTogether("a", "b", soon)
		w.wantAlert(api.AlertIncompatible, "kvm9")
	})
}

func TestASlowDecisionHoldsNothingUpAndIsReported(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		release, seen := make(chan struct{}), hwmodel.Bytes(0)
		w.Record = func(_ time.Time, _ *hwmodel.Cluster, flows []policy.Flow) error {
			<-release
			for _, flow := range flows {
				seen += flow.Bytes
			}
			return errors.New("read-only file system")
		}
		w.StartAll()
		w.Talk("a", "b", 1000)
		w.Pass(soon)
		w.Hush()
		w.Pass(simulation.Interval)
		if status := w.status(); status.Decisions != 0 || status.Traffic.CapturedBytes != w.Sent || status.Hosts[0].State != api.HostReady {
			t.Errorf("status %+v", status)
		}
		w.wantAlert(api.AlertBehind, "interval")
		close(release)
		w.Pass(time.Minute)
		if seen != w.Sent || w.alerted(api.AlertBehind, "") {
			t.Errorf("the policy saw %d of %d bytes; alerts %+v", seen, w.Sent, w.status().Alerts)
		}
		w.wantAlert(api.AlertRecording, "read-only")
	})
}

func TestPastThePairLimitTheLightestGoAndStatusSaysSo(t *testing.T) {
	within(t, cluster(8, "kvm1: hub p q r s"), func(w *world) {
		w.Config.MaxPairs = 2
		w.StartAll()
		for i, peer := range []hwmodel.VMID{"p", "q", "r", "s"} {
			w.Talk("hub", peer, 1000<<(4*i))
		}
		w.Pass(soon)
		w.wantAlert(api.AlertPairLimit, "max_pairs")
		if peers := w.explain("hub").Peers; len(peers) != 2 || peers[0].Name != "s" || peers[1].Name != "r" {
			t.Errorf("peers %+v", peers)
		}
	})
}

func TestAMoveByHandIsFollowed(t *testing.T) {
	within(t, cluster(4, "kvm1: a", "kvm2: b", "kvm3:").rule(hwmodel.Pin, "b"), func(w *world) {
		w.Config.Moves.Cooldown = units.Duration(time.Minute)
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.awaitTogether("a", "b", soon)
		w.must(w.Cluster.Move("a", "kvm3"))
		w.Pass(10 * time.Second)
		w.awaitTogether("a", "b", soon)
		if history := w.history(); len(history) != 2 || history[1].From != "kvm3" {
			t.Errorf("history %+v", history)
		}
	})
}

func TestTrafficGatheredDuringAnOutageDoesNotInflateTheRate(t *testing.T) {
	within(t, cluster(4, "kvm1: a", "kvm2: b").rule(hwmodel.Pin, "*"), func(w *world) {
		w.StartAll()
		w.Talk("a", "b", 1e6)
		w.Pass(soon)
		w.Stop(simulation.BrainName)
		w.Pass(30 * time.Minute)
		w.StartBrain()
		w.Pass(30 * time.Second)
		if traffic := w.status().Traffic; traffic.CrossHost > 1.5e6 || !near(traffic.CapturedBytes, w.Sent) {
			t.Errorf("traffic %+v", traffic)
		}
	})
}

func TestAVMRebuiltWithTheMACOfOneOnADeadHostTakesItOver(t *testing.T) {
	l, macs := cluster(4, "kvm1:", "kvm2: b", "kvm3: lost").rule(hwmodel.Pin, "b"), []hwmodel.MAC{{0x52, 0x54, 0, 1, 2, 3}}
	l.vm("lost").MACs = macs
	within(t, l, func(w *world) {
		w.StartAll()
		w.Pass(time.Minute)
		w.Kill("kvm3")
		w.must(w.Cluster.Stop("lost"))
		w.must(w.Cluster.Start(hwmodel.VM{ID: "a", Name: "a", StartsOn: "kvm1", VCPUs: 1, Memory: gib, MACs: macs}))
		w.Talk("a", "b", heavy)
		w.awaitTogether("a", "b", 3*soon)
	})
}
