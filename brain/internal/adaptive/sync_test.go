package adaptive

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"testing"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

func TestPairsEndTogetherThoughAQuarterOfTheStepsFail(t *testing.T) {
	for seed := range uint64(10) {
		s := newStage(t, 4, "a0 a1 a2 a3", "b0 b1 b2 b3", "a4 a5 a6 a7", "b4 b5 b6 b7")
		random := rand.New(rand.NewPCG(seed, 0))
		s.fails = func() bool { return random.IntN(4) == 0 }
		var pairs []string
		for i := range 8 {
			pairs = append(pairs, fmt.Sprintf("a%d b%d", i, (i+1)%8))
		}
		for range 30 {
			// Reports are not aligned with rounds.
			for _, pair := range pairs {
				if s.talk[pair] = hwmodel.Bytes(random.IntN(3)) * alpha / 2; s.talk[pair] == 0 {
					delete(s.talk, pair)
				}
			}
			s.run(1)
		}
		s.wantTogether(pairs...)
	}
}

func TestAFailedMoveIsTriedAgainInASilentRoundButNotForEver(t *testing.T) {
	for silence, want := range map[int]int{1: 1, 10: 0} {
		s := newStage(t, 4, "a", "b")
		s.talk["a b"], s.fails = alpha, func() bool { return true }
		s.run(10)
		clear(s.talk)
		s.run(silence)
		s.fails = nil
		if s.run(1); len(s.moves) != want {
			t.Errorf("after %d silent rounds: moves %q, want %d", silence, s.moves, want)
		}
	}
}

func TestAVMMovedAwayByHandIsRejoined(t *testing.T) {
	s := newStage(t, 4, "a b", "")
	s.talk["a b"] = alpha
	s.run(300)
	s.vm("a").StartsOn = "kvm2"
	s.run(1)
	s.wantTogether("a b")
}

// learned has a and b, and c and d, talk for long enough to move, on hosts that take no VMs as yet.
func learned(t *testing.T) *stage {
	s := newStage(t, 2, "a gone", "b", "c", "d")
	for h := range s.hosts {
		s.hosts[h].Busy = true
	}
	s.talk["a b"], s.talk["c d"], s.talk["gone d"] = alpha/10, alpha/10, alpha
	s.run(30)
	return s
}

// reshuffle stops a VM, starts another, renumbers everything and opens the hosts. Then comes
// a round that alone would pay for nothing.
func (s *stage) reshuffle() {
	s.vms = slices.Delete(s.vms, s.index("gone"), s.index("gone")+1)
	s.hosts = append(s.hosts, hwmodel.Host{Name: "kvm5", Cores: 1, Memory: 1 << 40})
	s.start("new", "kvm5")
	slices.Reverse(s.vms)
	slices.Reverse(s.hosts)
	for h := range s.hosts {
		s.hosts[h].Busy = false
	}
	s.talk = map[string]hwmodel.Bytes{"a b": alpha / 10, "c d": alpha / 10}
}

func TestWhatWasLearnedFollowsRenumberedVMs(t *testing.T) {
	s := learned(t)
	s.reshuffle()
	s.run(1)
	s.wantTogether("a b", "c d")
}

func TestAVMThatChangesTenantStopsAttracting(t *testing.T) {
	s := newStage(t, 4, "a", "b", "x y")
	s.vm("a").Cooldown, s.vm("b").Cooldown, s.talk["a b"] = 1, 1, alpha
	s.run(20)
	s.vm("a").Cooldown, s.vm("a").Tenant, s.talk = 0, "shop", map[string]hwmodel.Bytes{"x y": alpha}
	s.run(2)
	s.wantMoves()
}

func (s *stage) restore(snapshot []byte) error {
	s.policy = New(policy.Options{})
	if err := s.policy.Sync(s.cluster()); err != nil {
		s.t.Fatal(err)
	}
	return s.policy.Restore(snapshot)
}

func TestASnapshotCarriesWhatWasLearnedByUUID(t *testing.T) {
	fresh, err := learned(t).policy.Snapshot()
	if err != nil {
		t.Fatal(err)
	}
	// The fixture is such a snapshot. It is never rewritten: every later version must read it.
	fixture, err := os.ReadFile("testdata/v1.snapshot")
	if err != nil {
		t.Fatal(err)
	}
	for _, snapshot := range [][]byte{fresh, fixture} {
		s := learned(t)
		s.reshuffle()
		if err := s.restore(snapshot); err != nil {
			t.Fatal(err)
		}
		s.run(1)
		s.wantTogether("a b", "c d")
	}
}

func TestADamagedSnapshotIsRefusedAndNothingIsTakenFromIt(t *testing.T) {
	s := learned(t)
	whole, _ := s.policy.Snapshot()
	s.reshuffle()
	for i := range whole {
		flipped := slices.Clone(whole)
		flipped[i] ^= 0x10
		if s.restore(whole[:i]) == nil || s.restore(flipped) == nil {
			t.Fatalf("damage at byte %d went unnoticed", i)
		}
		s.run(1)
		s.wantMoves()
	}
	whole[len(snapshotMagic)]++
	if err := s.restore(whole); err == nil || !strings.Contains(err.Error(), "format 2") {
		t.Errorf("got %v, want the later format named", err)
	}
}

func TestPastTheLimitTheLightestPairsGo(t *testing.T) {
	s := newStage(t, 8, "a b c d", "w x y z")
	s.policy = New(policy.Options{MaxPairs: 2})
	s.mesh("a b c d w x y z", 10)
	s.talk["a w"], s.talk["d z"] = alpha, alpha
	s.run(10)
	s.wantTogether("a w", "d z")
	if dropped := s.policy.Describe().PairsDropped; dropped != 10*26 {
		t.Errorf("%d pairs dropped, want 26 in each of 10 rounds", dropped)
	}
}

func TestMemoryIsFlatThroughAWeekOfChurn(t *testing.T) {
	const roundsADay = 24 * 60
	s := newStage(t, 200, "")
	for v := range 100 {
		s.start(fmt.Sprint("vm", v), "kvm1")
	}
	random := rand.New(rand.NewPCG(1, 0))
	var held []int
	for round := range 7 * roundsADay {
		// Half of the VMs stay for good, and talk to ever new peers.
		if round%20 == 0 {
			s.vms = slices.Delete(s.vms, 50, 51)
			s.start(fmt.Sprint("job", round), "kvm1")
		}
		s.talk = map[string]hwmodel.Bytes{s.vms[random.IntN(30)].Name + " " + s.vms[30+random.IntN(70)].Name: alpha}
		if s.run(1); (round+1)%roundsADay == 0 {
			room := 0
			for _, row := range s.policy.(*adaptive).pairs.rows {
				room += len(row)
			}
			held = append(held, room)
		}
	}
	if held[6] > held[1]*11/10 {
		t.Errorf("pairs held by day: %v", held)
	}
}
