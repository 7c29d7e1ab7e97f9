package brain_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
	"huddle/internal/fake"
	"huddle/internal/units"
)

func TestSettledTrafficMovesNothingMore(t *testing.T) {
	within(t, cluster(3, "kvm1: a c e", "kvm2: b d", "kvm3: f"), func(w *world) {
		w.Config.Moves.Cooldown = 0
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Talk("c", "d", heavy)
		w.Talk("e", "f", heavy)
		w.Talk("a", "c", heavy/10)
		w.Pass(3 * soon)
		settled := len(w.begun())
		w.Pass(time.Hour)
		if now := len(w.begun()); settled == 0 || now != settled {
			t.Errorf("%d migrations to settle, then %d more", settled, now-settled)
		}
	})
}

func TestTheCooldownGrowsForAVMThatKeepsMoving(t *testing.T) {
	within(t, cluster(4, "kvm1: a b", "kvm2: c").rule(hwmodel.Pin, "b", "c"), func(w *world) {
		const cooldown = 10 * time.Minute
		w.Config.Moves.Cooldown = units.Duration(cooldown)
		w.StartAll()
		for _, peer := range []string{"c", "b", "c", "b"} {
			w.Hush()
			w.Talk("a", hwmodel.VMID(peer), 4*heavy)
			w.awaitTogether("a", peer, 2*time.Hour)
		}
		moves := w.begun()
		for i := range 3 {
			if gap, least := moves[i+1].Began.Sub(moves[i].Began), cooldown<<i; gap < least || gap > least+soon {
				t.Errorf("move %d came %v after the last, want %v", i+2, gap, least)
			}
		}
	})
}

// Each case gives a a reason to join b and an obstacle, and wants explain to name it.
func TestWhatKeepsAVMFromItsPeerIsExplained(t *testing.T) {
	for name, c := range map[string]struct {
		lay     func(*layout)
		set     func(*world)
		rate    hwmodel.Bytes
		verdict api.Verdict
		words   string
	}{
		"no memory":       {lay: func(l *layout) { l.hosts[1].Memory = gib + gib/2 }, verdict: api.NoRoom, words: "memory"},
		"no cores":        {lay: func(l *layout) { l.hosts[1].Cores = 1 }, verdict: api.NoRoom, words: "cores"},
		"a cap on fill":   {set: func(w *world) { w.Config.Hosts.MaxFill = 0.4 }, verdict: api.NoRoom, words: "cores"},
		"too few CPUs":    {lay: func(l *layout) { l.hosts[1].CPUs, l.vm("a").VCPUs = 2, 3 }, verdict: api.CannotMigrate, words: "2 CPUs"},
		"a missing trait": {lay: func(l *layout) { l.vm("a").Needs = hwmodel.NewTraits("bridge br7") }, verdict: api.CannotMigrate, words: "br7"},
		"a local disk":    {lay: func(l *layout) { l.vm("a").Unmovable = "disk vda is local" }, verdict: api.CannotMigrate, words: "vda"},
		"apart":           {lay: func(l *layout) { l.rule(hwmodel.Apart, "a", "b") }, verdict: api.Ruled, words: "apart"},
		"a rule in metadata": {
			lay: func(l *layout) {
				l.vm("a").Rules = []hwmodel.Rule{{Kind: hwmodel.Only, Hosts: []hwmodel.Pattern{"kvm1"}}}
			},
			verdict: api.Ruled, words: "only",
		},
		"a tenant in metadata": {lay: func(l *layout) { l.vm("a").Tenant = "shop" }, verdict: api.WellPlaced},
		"a tenant by name": {
			set:     func(w *world) { w.Config.Tenants = []brainconfig.Tenant{{Name: "shop", VMs: []hwmodel.Pattern{"a*"}}} },
			verdict: api.WellPlaced,
		},
		"an agent that refuses orders": {set: func(w *world) { w.Agent.AcceptOrders = false }, verdict: api.HostUnavailable, words: "refuses"},
		"a trickle":                    {rate: 1000, verdict: api.SavingTooSmall, words: "would take 12d "},
	} {
		t.Run(name, func(t *testing.T) {
			l := twoTalkers()
			if c.lay != nil {
				c.lay(l)
			}
			within(t, l, func(w *world) {
				if c.set != nil {
					c.set(w)
				}
				w.StartAll()
				if c.rate == 0 {
					c.rate = heavy
				}
				w.Talk("a", "b", c.rate)
				w.Pass(soon)
				w.wantMigrations()
				e := w.explain("a")
				if e.Verdict != c.verdict || !strings.Contains(e.Why, c.words) || len(e.Peers) != 1 || !near(e.Peers[0].Rate, api.Rate(c.rate)) {
					t.Errorf("explanation %+v", e)
				}
			})
		})
	}
}

func TestExplainNamesARuleBeforeACooldownThatWillPass(t *testing.T) {
	within(t, cluster(4, "kvm1: a", "kvm2: b", "kvm3: c").rule(hwmodel.Pin, "b", "c").rule(hwmodel.Apart, "a", "c"), func(w *world) {
		w.Config.Moves.Cooldown = brainconfig.Default().Moves.Cooldown
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.awaitTogether("a", "b", soon)
		w.Talk("a", "c", 2*heavy)
		w.Pass(soon)
		if e := w.explain("a"); e.BestHost != "kvm3" || e.Verdict != api.Ruled {
			t.Errorf("explanation %+v", e)
		}
	})
}

func TestExplainSaysWhyAVMIsStillOnADrainingHost(t *testing.T) {
	within(t, cluster(1, "kvm1: a", "kvm2: b"), func(w *world) {
		w.StartAll()
		w.Pass(time.Minute)
		_, err := w.API().Drain(ctx, "kvm1")
		w.must(err)
		if e := w.explain("a"); e.Verdict != api.CannotMigrate || !strings.Contains(e.Why, "cores") {
			t.Errorf("explanation %+v", e)
		}
	})
}

func TestExplainRefusesAnUnknownOrAmbiguousName(t *testing.T) {
	l := twoTalkers()
	l.vms[0].Name, l.vms[1].Name = "twin", "twin"
	within(t, l, func(w *world) {
		w.StartAll()
		w.Pass(time.Minute)
		if _, err := w.API().Explain(ctx, "nobody"); !errors.Is(err, api.ErrNotFound) {
			t.Error(err)
		}
		if _, err := w.API().Explain(ctx, "twin"); !errors.Is(err, api.ErrConflict) {
			t.Error(err)
		}
		if e := w.explain("b"); e.VM.Host != "kvm2" {
			t.Errorf("by UUID: %+v", e)
		}
	})
}

func TestAMigrationInFlightCountsOnBothHosts(t *testing.T) {
	within(t, cluster(4, "kvm1: a1", "kvm2: b", "kvm3: a2").rule(hwmodel.Pin, "b").rule(hwmodel.Apart, "a*"), func(w *world) {
		w.Config.Moves.PerHost = 4
		w.fates = []fake.Fate{{Takes: soon}}
		w.StartAll()
		w.must(w.Cluster.Move("a2", "kvm2"))
		w.Talk("a1", "b", heavy)
		w.Pass(soon - time.Second)
		w.wantMigrations()
	})
}

func TestASilentHostNeitherGivesNorTakes(t *testing.T) {
	within(t, cluster(4, "kvm1: a", "kvm2: b"), func(w *world) {
		w.StartAll()
		w.Pass(time.Minute)
		w.Kill("kvm2")
		w.Talk("a", "b", heavy)
		w.Pass(soon)
		w.wantMigrations()
		w.wantAlert(api.AlertSilentHost, "kvm2")
		w.StartAll()
		w.awaitTogether("a", "b", soon)
	})
}

func TestTheFirstDecisionWaitsForEveryMembersReport(t *testing.T) {
	within(t, cluster(4, "kvm1: a", "kvm2: b", "kvm3: c"), func(w *world) {
		w.must(w.Cluster.SetDaemon("kvm3", fake.Hung))
		w.StartAll()
		w.Pass(25 * time.Second)
		if n := w.status().Decisions; n != 0 {
			t.Errorf("%d decisions on partial data", n)
		}
		w.wantHold("reports")
		w.await("a decision without kvm3", time.Minute, func() bool { return w.status().Decisions > 0 })
	})
}

func TestANewBrainClaimsToWaitForNoReportThatItHas(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Interval = units.Duration(time.Minute)
		w.StartAll()
		w.Pass(20 * time.Second)
		w.wantHold("gives other hosts up to 30s to join")
	})
}

func TestBrokenRulesAndIdlePatternsAreReported(t *testing.T) {
	within(t, cluster(4, "kvm1: a1 a2", "kvm2: b").rule(hwmodel.Apart, "a*").rule(hwmodel.Pin, "typo"), func(w *world) {
		w.StartAll()
		w.Pass(time.Minute)
		w.wantAlert(api.AlertBrokenRule, "a2 is on kvm1")
		w.wantAlert(api.AlertUnmatched, "typo")
	})
}

func TestADrainKeepsTalkersTogetherAndNamesWhatIsStuck(t *testing.T) {
	l := cluster(5, "kvm1: a b c d stuck", "kvm2: p q r", "kvm3: s t u").rule(hwmodel.Pin, "stuck")
	within(t, l, func(w *world) {
		w.Config.Moves.PerHour = 1
		w.StartAll()
		w.Talk("a", "c", heavy)
		w.Talk("b", "d", heavy)
		w.Pass(time.Minute)
		if _, err := w.API().Drain(ctx, "kvm9"); !errors.Is(err, api.ErrNotFound) {
			t.Error(err)
		}
		drain, err := w.API().Drain(ctx, "kvm1")
		w.must(err)
		if len(drain.Moves) != 4 || len(drain.Stuck) != 1 || !strings.Contains(drain.Stuck[0].Reason, "pinned") {
			t.Fatalf("drain %+v", drain)
		}
		w.Pass(7 * time.Second)
		w.StartBrain()
		w.Pass(soon)
		if w.hostOf("a") == "kvm1" || w.hostOf("b") == "kvm1" || w.hostOf("a") != w.hostOf("c") || w.hostOf("b") != w.hostOf("d") {
			t.Fatal(w.Cluster.Truth().Placement())
		}
		w.wantAlert(api.AlertDrain, "stuck")

		w.Config.Moves.PerHour = 30
		w.Reload()
		w.Talk("p", "stuck", heavy)
		w.Pass(soon)
		if w.hostOf("p") != "kvm2" {
			t.Fatal("a draining host took a VM")
		}
		w.must(w.API().Undrain(ctx, "kvm1"))
		w.awaitTogether("p", "stuck", soon)
	})
}

func TestADrainKeepsRulesAndMovesNothingInADryRun(t *testing.T) {
	within(t, cluster(4, "kvm1: a1 m1 m2", "kvm2: a2").rule(hwmodel.Apart, "a*").rule(hwmodel.Together, "m*"), func(w *world) {
		w.Config.Mode = api.DryRun
		w.StartAll()
		w.Pass(time.Minute)
		drain, err := w.API().Drain(ctx, "kvm1")
		w.must(err)
		if len(drain.Moves) != 2 || drain.Moves[0].Step != drain.Moves[1].Step || len(drain.Stuck) != 1 || drain.Stuck[0].VM != "a1" {
			t.Fatalf("drain %+v", drain)
		}
		w.Pass(soon)
		w.must(w.API().Undrain(ctx, "kvm1"))
		w.wantMigrations()
		if moves := w.plan().Moves; len(moves) != 0 || len(w.Events(api.Printed)) != 2 {
			t.Errorf("plan %+v, printed %+v", moves, w.Events(api.Printed))
		}
	})
}

func TestADrainDoesNotCountOnMovesThatWaitForTheirHours(t *testing.T) {
	within(t, cluster(2, "kvm1: a x", "kvm2: b", "kvm3: d").rule(hwmodel.Pin, "b", "x"), func(w *world) {
		var window brainconfig.Window
		w.must(window.UnmarshalText([]byte(time.Now().Add(5*time.Hour).Format("15:04-") + time.Now().Add(6*time.Hour).Format("15:04"))))
		w.Config.Moves.Hours = brainconfig.Hours{window}
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.await("a plan", soon, func() bool { return len(w.plan().Moves) > 0 })
		_, err := w.API().Drain(ctx, "kvm3")
		w.must(err)
		w.Pass(time.Minute)
		w.wantMigrations("d>kvm2")
		w.wantHold("a drain does not wait")
	})
}

func TestExplainNamesAPolicyThatCannotRun(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		w.Config.Policy = "greedy"
		w.StartAll()
		w.Talk("a", "b", heavy)
		w.Pass(time.Minute)
		if why := w.explain("a").Why; !strings.Contains(why, "policy cannot run") {
			t.Error(why)
		}
	})
}
