package brain_test

import (
	"errors"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
)

func showPlan(w *world) {
	w.t.Helper()
	w.Config.Mode = api.DryRun
	w.StartAll()
	w.Talk("a", "b", heavy)
	w.await("a plan", soon, func() bool { return len(w.plan().Moves) > 0 })
}

func goAutomatic(w *world) {
	w.Config.Mode = api.Automatic
	w.Reload()
	w.Pass(soon)
}

func setTenant(w *world) {
	w.Config.Tenants = []brainconfig.Tenant{{Name: "shop", VMs: []hwmodel.Pattern{"b"}}}
}

func TestAPlanDoesNotOutliveTheSettingsThatItWasDecidedUnder(t *testing.T) {
	for name, change := range map[string]func(*world){
		"a tenant":             setTenant,
		"a tenant, by restart": func(w *world) { setTenant(w); w.StartBrain() },
		"the policy":           func(w *world) { w.Config.Policy = "static" },
		"the cost":             func(w *world) { w.Config.MoveCostFactor = 1e6 },
		"a tenant in metadata": func(w *world) {
			w.must(w.Cluster.Stop("b"))
			w.must(w.Cluster.Start(hwmodel.VM{ID: "b", Name: "b", StartsOn: "kvm2", VCPUs: 1, Memory: gib, Tenant: "shop"}))
			w.Pass(20 * time.Second)
		},
	} {
		t.Run(name, func(t *testing.T) {
			within(t, twoTalkers(), func(w *world) {
				showPlan(w)
				change(w)
				goAutomatic(w)
				w.wantMigrations()
			})
		})
	}
}

func TestNoRoomIsMadeForAMoveThatANewRuleForbids(t *testing.T) {
	l := cluster(2, "kvm1: a x", "kvm2: b y", "kvm3: z").rule(hwmodel.Pin, "b", "x", "z")
	l.rules = append(l.rules, hwmodel.Rule{Kind: hwmodel.Avoid, VMs: []hwmodel.Pattern{"y"}, Hosts: []hwmodel.Pattern{"kvm1"}})
	within(t, l, func(w *world) {
		showPlan(w)
		if moves := w.plan().Moves; len(moves) != 2 {
			t.Fatalf("plan %+v", moves)
		}
		w.Config.Rules = append(slices.Clip(w.Config.Rules), hwmodel.Rule{Kind: hwmodel.Apart, VMs: []hwmodel.Pattern{"a", "b"}})
		goAutomatic(w)
		w.wantMigrations()
	})
}

func TestAnOfferIsWithdrawnWhenItsSettingsChange(t *testing.T) {
	within(t, twoTalkers(), func(w *world) {
		offer := awaitOffer(w)
		setTenant(w)
		w.Reload()
		if plan := w.plan(); plan.NeedsApproval || len(plan.Skipped) != 1 || !strings.Contains(plan.Skipped[0].Detail, "changed") {
			t.Errorf("plan %+v", plan)
		}
		if _, err := w.API().Approve(ctx, offer.ID); !errors.Is(err, api.ErrConflict) {
			t.Fatal("approved:", err)
		}
	})
}

func TestADryRunPlansAgainWhatStillPays(t *testing.T) {
	for name, upset := range map[string]func(*world){
		"after new settings": func(w *world) { w.Config.MoveCostFactor = 2; w.Reload() },
		"after a drain": func(w *world) {
			_, err := w.API().Drain(ctx, "kvm2")
			w.must(err)
			w.must(w.API().Undrain(ctx, "kvm2"))
		},
	} {
		t.Run(name, func(t *testing.T) {
			within(t, twoTalkers(), func(w *world) {
				w.Config.Moves.Cooldown = brainconfig.Default().Moves.Cooldown
				showPlan(w)
				upset(w)
				w.Pass(soon)
				if moves := w.plan().Moves; len(moves) != 1 || moves[0].VM != "a" {
					t.Errorf("plan %+v", moves)
				}
			})
		})
	}
}

func TestUndrainDropsTheMovesThatCountedOnTheDrain(t *testing.T) {
	l := cluster(4, "kvm1: a", "kvm2: b", "kvm3: z")
	l.rules = []hwmodel.Rule{{Kind: hwmodel.Avoid, VMs: []hwmodel.Pattern{"b"}, Hosts: []hwmodel.Pattern{"kvm1"}}}
	within(t, l, func(w *world) {
		w.Config.Mode = api.DryRun
		w.StartAll()
		w.Pass(time.Minute)
		_, err := w.API().Drain(ctx, "kvm2")
		w.must(err)
		w.Talk("a", "b", heavy)
		w.await("a to follow b", soon, func() bool { return len(w.plan().Moves) == 2 })
		w.must(w.API().Undrain(ctx, "kvm2"))
		goAutomatic(w)
		w.wantMigrations("a>kvm2")
	})
}
