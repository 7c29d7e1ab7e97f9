package adaptive

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

// alpha is the cost of a move on a stage.
const alpha = 1_000_000

// stage runs the policy as the live brain does, with a cluster built anew for each round.
type stage struct {
	workload
	t      testing.TB
	policy policy.Policy
	// talk is the traffic of each round, by "a b".
	talk map[string]hwmodel.Bytes
	// fails, if set, says whether a move does not happen.
	fails func() bool
	// moves and skips log all rounds, as "a to kvm2: reason".
	moves, skips []string
}

// newStage makes hosts kvm1, kvm2 and so on of so many cores, from a list of VMs for each.
func newStage(t testing.TB, cores hwmodel.Cores, guests ...string) *stage {
	s := &stage{t: t, policy: New(policy.Options{}), talk: map[string]hwmodel.Bytes{}}
	for h, names := range guests {
		host := fmt.Sprint("kvm", h+1)
		s.hosts = append(s.hosts, hwmodel.Host{Name: host, Cores: cores, Memory: 1 << 40})
		for name := range strings.FieldsSeq(names) {
			s.start(name, host)
		}
	}
	return s
}

func (s *stage) start(name, host string) {
	s.vms = append(s.vms, hwmodel.VM{ID: hwmodel.VMID(name), Name: name, StartsOn: host, VCPUs: 1, Memory: 1 << 30, MoveCost: alpha})
}

func (s *stage) index(name string) int {
	return slices.IndexFunc(s.vms, func(vm hwmodel.VM) bool { return vm.Name == name })
}

func (s *stage) vm(name string) *hwmodel.VM { return &s.vms[s.index(name)] }

func (s *stage) rule(kind hwmodel.RuleKind, vms ...hwmodel.Pattern) {
	s.rules = append(s.rules, hwmodel.Rule{Kind: kind, VMs: vms})
}

// mesh has every pair of the named VMs talk.
func (s *stage) mesh(names string, bytes hwmodel.Bytes) {
	list := strings.Fields(names)
	for i, a := range list {
		for _, b := range list[:i] {
			s.talk[b+" "+a] = bytes
		}
	}
}

// run plays rounds, and checks each decision against a gate of its own.
func (s *stage) run(rounds int) {
	s.t.Helper()
	for range rounds {
		cluster := s.cluster()
		gate := cluster.Clone()
		if err := s.policy.Sync(cluster); err != nil {
			s.t.Fatal(err)
		}
		var pairs []string
		for pair := range s.talk {
			pairs = append(pairs, pair)
		}
		slices.Sort(pairs)
		for _, pair := range pairs {
			a, b, _ := strings.Cut(pair, " ")
			s.policy.Observe(hwmodel.VMIndex(s.index(a)), hwmodel.VMIndex(s.index(b)), s.talk[pair])
		}
		decision := s.policy.Decide(time.Minute)
		for _, step := range decision.Steps {
			if refusal := gate.Take(slices.Clone(step), hwmodel.Strict); !refusal.OK() {
				s.t.Fatalf("the gate refuses %v: %s", step, gate.Explain(refusal))
			}
		}
		s.carryOut(decision.Steps)
		for _, skip := range decision.Skipped {
			s.skips = append(s.skips, s.describe(skip.Move)+"; "+cluster.Explain(skip.Refusal))
		}
	}
}

// carryOut stops at the first step that fails, since those after it may need its room.
func (s *stage) carryOut(steps []hwmodel.Step) {
	for _, step := range steps {
		if s.fails != nil && s.fails() {
			return
		}
		for _, move := range step {
			s.vms[move.VM].StartsOn = s.hosts[move.To].Name
			s.moves = append(s.moves, s.describe(move))
		}
	}
}

func (s *stage) describe(move hwmodel.Move) string {
	return fmt.Sprintf("%s to %s: %s", s.vms[move.VM].Name, s.hosts[move.To].Name, move.Reason)
}

func (s *stage) wantMoves(want ...string) {
	s.t.Helper()
	if !slices.Equal(slices.Sorted(slices.Values(s.moves)), slices.Sorted(slices.Values(want))) {
		s.t.Fatalf("moves %q, want %q", s.moves, want)
	}
}

func (s *stage) wantTogether(groups ...string) {
	s.t.Helper()
	for _, group := range groups {
		names := strings.Fields(group)
		for _, name := range names {
			if s.vm(name).StartsOn != s.vm(names[0]).StartsOn {
				s.t.Fatalf("%s is not with %s after %q", name, names[0], s.moves)
			}
		}
	}
}
