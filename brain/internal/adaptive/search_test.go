package adaptive

import (
	"slices"
	"testing"

	"huddle/hwmodel"
)

func TestTheVMThatIsCheaperToMoveGoes(t *testing.T) {
	s := newStage(t, 4, "web", "db")
	s.vm("web").MoveCost = 3 * alpha
	s.talk["web db"] = alpha
	s.run(10)
	s.wantMoves("db to kvm1: talks to web on kvm1")
}

func TestBetweenEqualSavingsTheEmptierHostTakesTheVM(t *testing.T) {
	for want, guests := range map[string][]string{
		"a to kvm2: talks to b on kvm2": {"a x y", "b"},
		"b to kvm1: talks to a on kvm1": {"a", "b x y"},
	} {
		s := newStage(t, 8, guests...)
		s.talk["a b"] = alpha
		s.run(10)
		s.wantMoves(want)
	}
}

func TestBetweenEqualSavingsFewerVMsMove(t *testing.T) {
	s := newStage(t, 8, "a b c x y", "d")
	s.mesh("a b c d", alpha)
	s.talk["a d"] *= 2
	s.run(10)
	s.wantMoves("d to kvm1: talks to a and 2 more on kvm1")
}

func TestFullHostsSwap(t *testing.T) {
	s := newStage(t, 2, "web idle", "db other")
	s.vm("other").MoveCost = 2 * alpha
	s.talk["web db"] = 5 * alpha
	s.run(10)
	s.wantMoves("db to kvm1: talks to web on kvm1", "idle to kvm2: makes room for db on kvm1")
}

func TestALargeVMSwapsWithSeveralSmallOnes(t *testing.T) {
	s := newStage(t, 4, "big x", "db p q r")
	s.vm("big").VCPUs = 3
	s.rule(hwmodel.Pin, "db")
	s.talk["big db"] = 2 * alpha
	s.run(10)
	s.wantTogether("big db", "x p q r")
}

func TestAChainMakesRoomThroughAThirdHost(t *testing.T) {
	s := newStage(t, 2, "web x", "db idle", "y")
	s.rule(hwmodel.Pin, "db", "x", "y")
	s.rule(hwmodel.Apart, "idle", "x")
	s.talk["web db"] = 2 * alpha
	s.run(20)
	s.wantMoves("idle to kvm3: makes room for web on kvm2", "web to kvm2: talks to db on kvm2")
}

func TestAGroupMovesWholeWhereNoMemberWouldAlone(t *testing.T) {
	s := newStage(t, 8, "a b c d p q r s", "e f g h w x y z")
	for _, group := range []string{"a b c d", "e f g h", "p q r s", "w x y z"} {
		s.mesh(group, 3*alpha)
	}
	s.talk["a e"] = 2 * alpha
	s.run(30)
	s.wantTogether("a b c d e f g h", "p q r s", "w x y z")
	if len(s.moves) != 8 {
		t.Errorf("moves %q, want 8", s.moves)
	}
}

func TestAnUnmovableVMStillAttracts(t *testing.T) {
	s := newStage(t, 4, "db", "web")
	s.vm("db").Unmovable, s.vm("web").MoveCost = "disk vda is local", 2*alpha
	s.talk["db web"] = alpha
	s.run(10)
	s.wantMoves("web to kvm1: talks to db on kvm1")
}

func TestATogetherPartyMovesWhole(t *testing.T) {
	s := newStage(t, 4, "web cache", "db")
	s.rule(hwmodel.Pin, "db")
	s.rule(hwmodel.Together, "web", "cache")
	s.talk["web db"] = alpha
	s.run(10)
	s.wantMoves("web to kvm2: talks to db on kvm2", "cache to kvm2: stays with web, as a together rule demands")
}

func TestOnlyTheHeavierOfTwoRivalsJoinsTheirPeer(t *testing.T) {
	s := newStage(t, 4, "db-1", "db-2", "web")
	s.rule(hwmodel.Pin, "web")
	s.rule(hwmodel.Apart, "db-*")
	s.talk["db-1 db-2"], s.talk["db-1 web"], s.talk["db-2 web"] = 50*alpha, 4*alpha, 8*alpha
	s.run(20)
	s.wantMoves("db-2 to kvm3: talks to web on kvm3")
}

func TestASwapWithNoSafeOrderIsNotBegun(t *testing.T) {
	s := newStage(t, 8, "a x", "b y")
	s.hosts[0].Memory, s.hosts[1].Memory = 2<<30, 2<<30
	s.talk["a b"] = 10 * alpha
	s.run(20)
	s.wantMoves()
	s.hosts[1].Memory = 3 << 30
	s.run(1)
	s.wantMoves("a to kvm2: talks to b on kvm2")
}

func TestASwapWithNoSafeOrderGivesWayToAThirdHost(t *testing.T) {
	for _, room := range []hwmodel.Bytes{1 << 30, 8 << 30} {
		// Many hosts have the cores, but only one the memory.
		s := newStage(t, 8, slices.Concat([]string{"a x", "b y"}, make([]string, 30))...)
		for h := range s.hosts {
			s.hosts[h].Memory = 1 << 20
		}
		s.hosts[0].Memory, s.hosts[1].Memory, s.hosts[20].Memory = 2<<30, 2<<30, room
		s.talk["a b"], s.talk["x y"] = alpha, alpha
		s.run(10)
		s.wantTogether("a b", "x y")
		if len(s.moves) > 3 {
			t.Errorf("with %v of room: moves %q, want at most 3", room, s.moves)
		}
	}
}

func TestRivalsTradePlacesThroughAThirdHost(t *testing.T) {
	s := newStage(t, 3, "a db-1", "b db-2", "z")
	s.rule(hwmodel.Apart, "db-*")
	s.rule(hwmodel.Pin, "a", "b")
	s.talk["a db-2"], s.talk["b db-1"] = alpha, alpha
	s.run(10)
	s.wantTogether("a db-2", "b db-1")
}

func TestTalkersMeetOnTheOneHostThatBothMayUse(t *testing.T) {
	s := newStage(t, 4, slices.Concat([]string{"a", "b"}, make([]string, 100))...)
	s.rules = []hwmodel.Rule{
		{Kind: hwmodel.Only, VMs: []hwmodel.Pattern{"a"}, Hosts: []hwmodel.Pattern{"kvm1", "kvm50"}},
		{Kind: hwmodel.Only, VMs: []hwmodel.Pattern{"b"}, Hosts: []hwmodel.Pattern{"kvm2", "kvm50"}},
	}
	s.talk["a b"] = alpha
	s.run(10)
	s.wantTogether("a b")
}

func TestAHostOverItsLimitSwapsAndIsLeftNoWorse(t *testing.T) {
	s := newStage(t, 2, "a x y", "b z")
	s.talk["a b"] = 5 * alpha
	s.run(10)
	s.wantTogether("a b")
	if load := s.cluster().Load(0).Cores; load != 3 {
		t.Errorf("kvm1 holds %d, want 3 as before", load)
	}
}

func TestWhatIsRefusedIsReportedAndMovedOnceAllowed(t *testing.T) {
	for words, block := range map[string]func(s *stage, on bool){
		"the CPUs of kvm2 are too busy": func(s *stage, on bool) { s.hosts[1].Busy = on },
		"kvm2 is being drained":         func(s *stage, on bool) { s.hosts[1].Draining = on },
		"kvm2 has too few free cores for a, which takes 1": func(s *stage, on bool) {
			s.hosts[1].MaxFill = map[bool]float64{true: 0.25}[on]
		},
		"a is in its cooldown for another 0s": func(s *stage, on bool) {
			if s.vm("a").Cooldown = 0; on {
				s.vm("a").Cooldown = 1
			}
		},
		"a move of a to kvm2 failed lately": func(s *stage, on bool) {
			s.vm("a").BackedOff = map[bool][]string{true: {"kvm2"}}[on]
		},
	} {
		t.Run(words, func(t *testing.T) {
			s := newStage(t, 4, "a", "b")
			s.rule(hwmodel.Pin, "b")
			s.talk["a b"] = alpha
			block(s, true)
			s.run(200)
			s.wantMoves()
			if want := "a to kvm2: talks to b on kvm2; " + words; !slices.Contains(s.skips, want) || len(s.skips) > 40 {
				t.Errorf("skips %q, want %q, and not at every round", s.skips, want)
			}
			block(s, false)
			s.run(1)
			s.wantTogether("a b")
		})
	}
}

func TestTightMemoryAndRulesStillLetMostOfTheSavingBeMade(t *testing.T) {
	w := groups.with(func(r *recipe) { r.spare = 8 }).make()
	for h := range w.hosts {
		w.hosts[h].Memory = 9 << 30
	}
	for v := 0; v < len(w.vms); v += 4 {
		w.rules = append(w.rules, hwmodel.Rule{Kind: hwmodel.Apart, VMs: []hwmodel.Pattern{hwmodel.Pattern(w.vms[v].Name), hwmodel.Pattern(w.vms[v+1].Name)}})
	}
	if o := w.playAdaptive(); o.share() > 0.35 || len(o.cluster.BrokenRules()) > len(w.cluster().BrokenRules()) {
		t.Errorf("cost %.3f of doing nothing, want at most 0.35; broken: %q", o.share(), o.cluster.BrokenRules())
	}
}

func TestOneEmptyHostLetsHostsWithNoFreeMemoryRegroup(t *testing.T) {
	for seed := range uint64(4) {
		w := groups.with(func(r *recipe) { r.seed, r.spare = seed, 8 }).make()
		w.hosts = append(w.hosts, hwmodel.Host{Name: "empty", Cores: 16})
		for h := range w.hosts {
			w.hosts[h].Memory = 8 << 30
		}
		if share := w.playAdaptive().share(); share > 0.17 {
			t.Errorf("seed %d: cost %.3f of doing nothing, want at most 0.17", seed, share)
		}
	}
}
