package policies_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"huddle/hwmodel"
)

// world is a random cluster that changes, with a checker that shares no code with the gate.
// A VM's name is its service's letter and a number; a rule names services, as "a-*".
type world struct {
	*rand.Rand
	hosts   []hwmodel.Host
	vms     []hwmodel.VM // StartsOn follows the moves
	rules   []hwmodel.Rule
	pairs   bool // every host has two cores and none spare
	created int
}

const services = "abcdefgh"

func newWorld(seed uint64) *world {
	w := &world{Rand: rand.New(rand.NewPCG(seed, 1))}
	w.pairs = w.oneIn(3)
	for range 2 + w.IntN(5) {
		w.addHost()
	}
	var cores int
	for _, host := range w.hosts {
		cores += int(host.Cores)
	}
	for range 2 + cores/2 + w.IntN(cores/2) {
		w.addVM()
	}
	for range w.IntN(5) {
		kinds := []hwmodel.RuleKind{hwmodel.Apart, hwmodel.Apart, hwmodel.Together, hwmodel.Together, hwmodel.Pin, hwmodel.Only, hwmodel.Avoid}
		rule := hwmodel.Rule{Kind: pick(w, kinds)}
		for range 1 + w.IntN(2) {
			rule.VMs = append(rule.VMs, hwmodel.Pattern(pick(w, []byte(services)))+"-*")
		}
		for i := 0; i < 2 && (rule.Kind == hwmodel.Only || rule.Kind == hwmodel.Avoid); i++ {
			rule.Hosts = append(rule.Hosts, hwmodel.Pattern(pick(w, w.hosts).Name))
		}
		w.rules = append(w.rules, rule)
	}
	return w
}

func pick[T any](w *world, from []T) T { return from[w.IntN(len(from))] }

func (w *world) oneIn(n int) bool { return w.IntN(n) == 0 }

func (w *world) addHost() {
	w.created++
	host := hwmodel.Host{Name: fmt.Sprint("host", w.created), Cores: 2, Memory: 1000}
	if !w.pairs {
		host.Cores, host.SpareCores = pick(w, []hwmodel.Cores{3, 4, 4, 6}), pick(w, []hwmodel.Cores{0, 0, 1, 7})
		host.MaxFill, host.CPUs = pick(w, []float64{0, 0, 0, 0.75}), pick(w, []int{0, 0, 2})
	}
	if w.oneIn(3) {
		host.Memory = 4 * hwmodel.Bytes(host.Cores)
	}
	if !w.oneIn(5) {
		host.Offers = hwmodel.NewTraits("br0")
	}
	w.hosts = append(w.hosts, host)
}

// addVM mostly finds a host with room, and otherwise leaves one over its limit.
func (w *world) addVM() {
	w.created++
	vm := hwmodel.VM{
		ID: hwmodel.VMID(fmt.Sprint("id", w.created)), Name: fmt.Sprintf("%c-%d", pick(w, []byte(services)), w.created),
		VCPUs: pick(w, []hwmodel.Cores{1, 1, 1, 1, 1, 1, 2, 3}), Memory: 1 + hwmodel.Bytes(w.IntN(5)),
		MoveCost: 10 + hwmodel.Bytes(w.IntN(20)), Tenant: pick(w, []string{"", "", "", "", "other"}),
	}
	if w.oneIn(8) {
		vm.Needs = hwmodel.NewTraits("br0")
	}
	for range 4 {
		host := pick(w, w.hosts)
		if vm.StartsOn = host.Name; w.load(host.Name).Cores+vm.VCPUs <= host.Cores {
			break
		}
	}
	w.vms = append(w.vms, vm)
}

// churn changes all that may change between two rounds of a brain.
func (w *world) churn() {
	switch w.IntN(12) {
	case 0:
		w.addVM()
	case 1:
		if len(w.vms) > 3 {
			w.vms = w.vms[1:]
		}
	case 2:
		w.vms[w.IntN(len(w.vms))].StartsOn = pick(w, w.hosts).Name
	case 3:
		w.Shuffle(len(w.vms), func(i, j int) { w.vms[i], w.vms[j] = w.vms[j], w.vms[i] })
		slices.Reverse(w.hosts)
	case 4:
		w.addHost()
	case 5:
		left := slices.DeleteFunc(slices.Clone(w.vms), func(vm hwmodel.VM) bool { return vm.StartsOn == w.hosts[0].Name })
		if len(left) > 2 {
			w.vms, w.hosts = left, w.hosts[1:]
		}
	case 6:
		vm := &w.vms[w.IntN(len(w.vms))]
		vm.MoveCost, vm.VCPUs, vm.Tenant = 1+hwmodel.Bytes(w.IntN(100)), 1+hwmodel.Cores(w.IntN(2)), pick(w, w.vms).Tenant
	}
	for h := range w.hosts {
		host := &w.hosts[h]
		host.Frozen, host.Draining, host.Busy = "", w.oneIn(25), w.oneIn(25)
		if w.oneIn(25) {
			host.Frozen = "it is silent"
		}
	}
	for v := range w.vms {
		vm := &w.vms[v]
		vm.Unmovable, vm.Cooldown, vm.BackedOff = "", 0, nil
		switch w.IntN(30) {
		case 0:
			vm.Unmovable = "it has a local disk"
		case 1:
			vm.Cooldown = time.Hour
		case 2:
			vm.BackedOff = []string{pick(w, w.hosts).Name}
		}
	}
}

func (w *world) cluster() (*hwmodel.Cluster, error) {
	return hwmodel.NewCluster(slices.Clone(w.hosts), slices.Clone(w.vms), w.rules)
}

func (w *world) load(host string) (load hwmodel.Load) {
	for _, vm := range w.vms {
		if vm.StartsOn == host {
			load = hwmodel.Load{Cores: load.Cores + vm.VCPUs, Memory: load.Memory + vm.Memory}
		}
	}
	return load
}

func covers(rule hwmodel.Rule, vm hwmodel.VM) bool {
	return slices.Contains(rule.VMs, hwmodel.Pattern(vm.Name[:1]+"-*"))
}

// run makes a step, and says what it breaks.
func (w *world) run(step hwmodel.Step) error {
	before := slices.Clone(w.vms)
	var allowed []hwmodel.Load
	for _, host := range w.hosts {
		limit, load := hwmodel.Load{Cores: host.Cores + host.SpareCores, Memory: host.Memory}, w.load(host.Name)
		if host.MaxFill != 0 {
			limit = hwmodel.Load{Cores: limit.Cores * 3 / 4, Memory: limit.Memory * 3 / 4}
		}
		allowed = append(allowed, hwmodel.Load{Cores: max(limit.Cores, load.Cores), Memory: max(limit.Memory, load.Memory)})
	}
	for _, move := range step {
		if fault := w.fault(move, allowed[move.To]); fault != "" {
			return fmt.Errorf("the move of %s to %s: %s", w.vms[move.VM].Name, w.hosts[move.To].Name, fault)
		}
		w.vms[move.VM].StartsOn = w.hosts[move.To].Name
	}
	for h, host := range w.hosts {
		if w.load(host.Name).Cores > allowed[h].Cores {
			return fmt.Errorf("the step leaves %s over its cores", host.Name)
		}
	}
	for _, rule := range w.rules {
		for a := range before {
			for b := range a {
				tied := rule.Kind == hwmodel.Together && covers(rule, before[a]) && covers(rule, before[b])
				if tied && before[a].StartsOn == before[b].StartsOn && w.vms[a].StartsOn != w.vms[b].StartsOn {
					return fmt.Errorf("the step parts %s from %s", before[a].Name, before[b].Name)
				}
			}
		}
	}
	return nil
}

func (w *world) fault(move hwmodel.Move, allowed hwmodel.Load) string {
	vm, from, to := w.vms[move.VM], w.hosts[move.From], w.hosts[move.To]
	switch load := w.load(to.Name); {
	case vm.StartsOn != from.Name || move.From == move.To:
		return "it starts from the wrong host"
	case move.Reason == "":
		return "it has no reason"
	case vm.Unmovable != "" || vm.Cooldown > 0 && !from.Draining || from.Frozen != "":
		return "the VM may not move"
	case to.Frozen != "" || to.Draining || to.Busy || slices.Contains(vm.BackedOff, to.Name):
		return "the host takes no VMs"
	case vm.Needs != "" && to.Offers == "" || to.CPUs > 0 && int(vm.VCPUs) > to.CPUs:
		return "the host cannot run the VM"
	case load.Memory+vm.Memory > allowed.Memory:
		return "it overfills memory"
	case load.Cores > allowed.Cores:
		return "it overfills cores by a second VM"
	}
	for _, rule := range w.rules {
		named := slices.Contains(rule.Hosts, hwmodel.Pattern(to.Name))
		meets := slices.ContainsFunc(w.vms, func(other hwmodel.VM) bool { return other.StartsOn == to.Name && covers(rule, other) })
		breaks := map[hwmodel.RuleKind]bool{hwmodel.Pin: true, hwmodel.Only: !named, hwmodel.Avoid: named, hwmodel.Apart: meets}
		if covers(rule, vm) && breaks[rule.Kind] {
			return fmt.Sprintf("it breaks the rule %v", rule)
		}
	}
	return ""
}
