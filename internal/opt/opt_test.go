package opt_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"huddle/hwmodel"
	"huddle/internal/input"
	"huddle/internal/opt"
)

type row struct {
	a, b  hwmodel.VMIndex
	bytes hwmodel.Bytes
}

// parts deals VMs that cost 5 to move over hosts that are alike.
func parts(vmCount, hostCount int, cores hwmodel.Cores) (hosts []hwmodel.Host, vms []hwmodel.VM) {
	for h := range hostCount {
		hosts = append(hosts, hwmodel.Host{Name: fmt.Sprint("h", h), Cores: cores, Memory: 1000})
	}
	for v := range vmCount {
		name := fmt.Sprint("v", v)
		vms = append(vms, hwmodel.VM{ID: hwmodel.VMID(name), Name: name, StartsOn: hosts[v%hostCount].Name, VCPUs: 1, Memory: 1, MoveCost: 5})
	}
	return hosts, vms
}

func build(t testing.TB, hosts []hwmodel.Host, vms []hwmodel.VM, rules ...hwmodel.Rule) *hwmodel.Cluster {
	cluster, err := hwmodel.NewCluster(hosts, vms, rules)
	if err != nil {
		t.Fatal(err)
	}
	return cluster
}

func solve(t testing.TB, cluster *hwmodel.Cluster, rows []row) opt.Plan {
	solver, err := opt.New(cluster)
	for i := 0; err == nil && i < len(rows); i++ {
		err = solver.Add(rows[i].a, rows[i].b, rows[i].bytes)
	}
	if err != nil {
		t.Fatal(err)
	}
	return solver.Solve()
}

func randomRows(random *rand.Rand, count, vms, largest int) (rows []row) {
	for range count {
		rows = append(rows, row{hwmodel.VMIndex(random.IntN(vms)), hwmodel.VMIndex(random.IntN(vms)), hwmodel.Bytes(random.IntN(largest + 1))})
	}
	return rows
}

// plainOptimum keeps a cost for every assignment of VMs to hosts, and tries every move and swap before every row.
func plainOptimum(t *testing.T, hosts []hwmodel.Host, vms []hwmodel.VM, rules []hwmodel.Rule, rows []row) hwmodel.Bytes {
	type placement [5]hwmodel.HostIndex
	placementOf := func(cluster *hwmodel.Cluster) (p placement) {
		for vm := range hwmodel.VMIndex(len(vms)) {
			p[vm] = cluster.HostOf(vm)
		}
		return p
	}
	start := build(t, hosts, vms, rules...)
	ways := map[placement]map[placement]hwmodel.Bytes{}
	var explore func(*hwmodel.Cluster)
	explore = func(cluster *hwmodel.Cluster) {
		from := placementOf(cluster)
		if ways[from] != nil {
			return
		}
		ways[from] = map[placement]hwmodel.Bytes{}
		try := func(cost hwmodel.Bytes, step ...hwmodel.Move) {
			if next := cluster.Clone(); next.Take(step, hwmodel.Strict).OK() && placementOf(next) != from {
				ways[from][placementOf(next)] = cost
				explore(next)
			}
		}
		for a := range hwmodel.VMIndex(len(vms)) {
			for host := range hwmodel.HostIndex(len(hosts)) {
				try(vms[a].MoveCost, hwmodel.Move{VM: a, To: host})
			}
			for b := range hwmodel.VMIndex(len(vms)) {
				there, back := hwmodel.Move{VM: a, To: from[b]}, hwmodel.Move{VM: b, To: from[a]}
				try(vms[a].MoveCost+vms[b].MoveCost, there, back)
				for _, c := range cluster.Guests(from[b]) {
					if also := (hwmodel.Move{VM: c, To: from[a]}); vms[a].VCPUs > 1 && c != b {
						cost := vms[a].MoveCost + vms[b].MoveCost + vms[c].MoveCost
						try(cost, there, back, also)
						try(cost, back, there, also)
					}
				}
			}
		}
	}
	explore(start)
	costs := map[placement]hwmodel.Bytes{placementOf(start): 0}
	for _, row := range rows {
		for lowered := true; lowered; {
			lowered = false
			for from, cost := range costs {
				for to, price := range ways[from] {
					if known, reached := costs[to]; !reached || cost+price < known {
						costs[to], lowered = cost+price, true
					}
				}
			}
		}
		for p := range costs {
			if p[row.a] != p[row.b] {
				costs[p] += row.bytes
			}
		}
	}
	return slices.Min(slices.Collect(maps.Values(costs)))
}

// checkPlan follows a plan through the gate, and adds up its cost.
func checkPlan(t *testing.T, cluster *hwmodel.Cluster, rows []row, plan opt.Plan) {
	t.Helper()
	var cost hwmodel.Bytes
	swaps := plan.Swaps
	for i, row := range rows {
		for ; len(swaps) > 0 && swaps[0].Row == int64(i); swaps = swaps[1:] {
			if refusal := cluster.Take(swaps[0].Step, hwmodel.Strict); !refusal.OK() {
				t.Fatal(cluster.Explain(refusal))
			}
			for _, move := range swaps[0].Step {
				cost += cluster.VMs()[move.VM].MoveCost
			}
		}
		if cluster.HostOf(row.a) != cluster.HostOf(row.b) {
			cost += row.bytes
		}
	}
	if cost != plan.Cost || len(swaps) > 0 {
		t.Fatalf("the plan costs %d, not %d, with %d swaps left over", cost, plan.Cost, len(swaps))
	}
}

func TestEqualsAPlainSearchOfAllPlacements(t *testing.T) {
	swaps := 0
	for seed := range uint64(120) {
		random := rand.New(rand.NewPCG(seed, 1))
		hosts, vms := parts(4+random.IntN(2), 2+random.IntN(2), 2+hwmodel.Cores(random.IntN(3)/2))
		var rules []hwmodel.Rule
		for range seed % 4 {
			host, vm := &hosts[random.IntN(len(hosts))], &vms[random.IntN(len(vms))]
			named := []hwmodel.Pattern{hwmodel.Pattern(vm.Name)}
			switch random.IntN(7) {
			case 0:
				host.Cores = 1 + hwmodel.Cores(random.IntN(3))
			case 1:
				host.Memory, vm.Memory = 3, 2
			case 2:
				vm.VCPUs = 2
			case 3:
				vm.MoveCost = hwmodel.Bytes(random.IntN(12))
			case 4:
				rules = append(rules, hwmodel.Rule{Kind: hwmodel.Pin, VMs: named})
			case 5:
				rules = append(rules, hwmodel.Rule{Kind: hwmodel.Apart, VMs: append(named, "v0")})
			case 6:
				rules = append(rules, hwmodel.Rule{Kind: hwmodel.Avoid, VMs: named, Hosts: []hwmodel.Pattern{hwmodel.Pattern(host.Name)}})
			}
		}
		rows := randomRows(random, 20, len(vms), 16)
		cluster := build(t, hosts, vms, rules...)
		plan := solve(t, cluster, rows)
		if want := plainOptimum(t, hosts, vms, rules, rows); plan.Cost != want {
			t.Fatalf("seed %d: cost %d, want %d", seed, plan.Cost, want)
		}
		checkPlan(t, cluster, rows, plan)
		swaps += len(plan.Swaps)
	}
	if swaps < 200 {
		t.Errorf("only %d swaps", swaps)
	}
}

func TestTenVMsAndTenThousandRows(t *testing.T) {
	// Every 500 rows the pairs change, and one swap restores them. Doing that is optimal.
	hosts, vms := parts(10, 5, 2)
	order, random := []hwmodel.VMIndex{0, 5, 1, 6, 2, 7, 3, 8, 4, 9}, rand.New(rand.NewPCG(1, 1))
	var rows []row
	for i := range opt.MinRows {
		if other := 2 + random.IntN(8); i%500 == 0 {
			order[0], order[other] = order[other], order[0]
		}
		rows = append(rows, row{order[2*i%10], order[2*i%10+1], 10})
	}
	cluster := build(t, hosts, vms)
	plan := solve(t, cluster, rows)
	if checkPlan(t, cluster, rows, plan); plan.Cost != 20*10 {
		t.Errorf("cost %d, want 20 swaps at 10", plan.Cost)
	}
}

func TestACycleOfThreeCostsTwoSwapsAndSpareCoresAreUnused(t *testing.T) {
	hosts, vms := parts(6, 3, 2)
	hosts[0].SpareCores = 10
	if plan := solve(t, build(t, hosts, vms), []row{{0, 4, 100}, {1, 5, 100}, {2, 3, 100}}); plan.Cost != 4*5 {
		t.Errorf("got %+v", plan)
	}
}

func TestALargeVMSwapsForSeveralSmallOnes(t *testing.T) {
	// The hosts are full: v0 and v2 on one, and the rest on the other.
	hosts, vms := parts(6, 2, 4)
	vms[0].VCPUs, vms[4].StartsOn = 3, "h1"
	rows := []row{{0, 1, 100}}
	for _, memory := range []hwmodel.Bytes{1000, 4} {
		hosts[1].Memory = memory
		cluster := build(t, hosts, vms, hwmodel.Rule{Kind: hwmodel.Pin, VMs: []hwmodel.Pattern{"v1"}})
		plan := solve(t, cluster, rows)
		if checkPlan(t, cluster, rows, plan); plan.Cost != 4*5 {
			t.Errorf("with memory for %d: cost %d, want four moves at 5", memory, plan.Cost)
		}
	}
}

func TestTrafficBetweenTenantsAttractsNothing(t *testing.T) {
	hosts, vms := parts(4, 2, 2)
	vms[0].Tenant = "other"
	if plan := solve(t, build(t, hosts, vms), []row{{0, 1, 100}}); plan.Cost != 100 {
		t.Errorf("got %+v", plan)
	}
}

func TestRefusesWhatIsPastItsLimits(t *testing.T) {
	refused := func(err error, want string) {
		t.Helper()
		if !input.IsWrong(err) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	hosts, vms := parts(opt.MaxVMs+1, 2, 7)
	_, err := opt.New(build(t, hosts, vms))
	refused(err, "at most 12 VMs")
	hosts, vms = parts(opt.MaxVMs, 12, 12)
	_, err = opt.New(build(t, hosts, vms))
	refused(err, "at most 120000 different placements")
	_, err = opt.New(build(t, hosts, vms, hwmodel.Rule{Kind: hwmodel.Together, VMs: []hwmodel.Pattern{"v*"}}))
	refused(err, "together")

	hosts, vms = parts(10, 5, 2)
	solver, err := opt.New(build(t, hosts, vms))
	refused(solver.Add(0, 1, 1<<62), "of traffic")
	rows := 0
	for ; err == nil; rows++ {
		err = solver.Add(0, 1, 1)
	}
	refused(err, fmt.Sprintf("at most %d rows", rows-1))
}

func BenchmarkTenThousandRows(b *testing.B) {
	for _, size := range [][3]int{{10, 2, 5}, {10, 5, 2}, {10, 3, 4}, {12, 3, 4}, {12, 4, 3}} {
		b.Run(fmt.Sprintf("%dVMs_%dhosts_%dcores", size[0], size[1], size[2]), func(b *testing.B) {
			hosts, vms := parts(size[0], size[1], hwmodel.Cores(size[2]))
			rows := randomRows(rand.New(rand.NewPCG(1, 1)), opt.MinRows, len(vms), 4)
			for b.Loop() {
				solve(b, build(b, hosts, vms), rows)
			}
		})
	}
}
