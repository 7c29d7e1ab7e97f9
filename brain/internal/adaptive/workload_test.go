package adaptive

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/internal/policy"
)

// row is one line of a trace.
type row struct {
	at    time.Duration
	a, b  hwmodel.VMIndex
	bytes hwmodel.Bytes
}

// workload is a cluster with its traffic.
type workload struct {
	hosts    []hwmodel.Host
	vms      []hwmodel.VM
	rules    []hwmodel.Rule
	rows     []row
	interval time.Duration
}

func (w workload) cluster() *hwmodel.Cluster {
	cluster, err := hwmodel.NewCluster(slices.Clone(w.hosts), slices.Clone(w.vms), w.rules)
	if err != nil {
		panic(err)
	}
	return cluster
}

// outcome is what a policy made of a workload.
type outcome struct {
	cluster          *hwmodel.Cluster
	cost, idle       hwmodel.Bytes
	moves, decisions int
	// lastMove is the time of the last decision that moved a VM.
	lastMove time.Duration
	deciding time.Duration
}

// share is the cost as a share of that of doing nothing.
func (o outcome) share() float64 { return float64(o.cost) / float64(o.idle) }

// play runs a policy as replay does.
func (w workload) play(p policy.Policy) outcome {
	return w.playTimed(p, func() time.Duration { return 0 })
}

// playTimed also times the decisions.
func (w workload) playTimed(p policy.Policy, clock func() time.Duration) outcome {
	start := w.cluster()
	o := outcome{cluster: start.Clone()}
	if err := p.Sync(o.cluster); err != nil {
		panic(err)
	}
	now := w.rows[0].at
	decide := func(elapsed time.Duration) {
		now += elapsed
		began := clock()
		steps := p.Decide(elapsed).Steps
		o.deciding += clock() - began
		o.decisions++
		for _, move := range slices.Concat(steps...) {
			o.cost += w.vms[move.VM].MoveCost
			o.moves++
			o.lastMove = now
		}
	}
	for _, r := range w.rows {
		for w.interval > 0 && r.at >= now+w.interval {
			decide(w.interval)
		}
		if start.HostOf(r.a) != start.HostOf(r.b) {
			o.idle += r.bytes
		}
		if o.cluster.HostOf(r.a) != o.cluster.HostOf(r.b) {
			o.cost += r.bytes
		}
		if r.a != r.b && r.bytes > 0 {
			p.Observe(r.a, r.b, r.bytes)
		}
		if w.interval == 0 {
			decide(r.at - now)
		}
	}
	return o
}

// recipe describes a generated workload. Its traffic is a day of rows of about 1 MB.
type recipe struct {
	seed          uint64
	vms, k, spare int
	// smallest and largest bound the size of a service.
	smallest, largest int
	// noise is the share of rows between random pairs, and skew the spread of the pairs' volumes.
	noise, skew float64
	// hubs is the number of VMs to which all others talk, with a fifth of the rows.
	hubs int
	// shifts is how often a third of the VMs regroup, and naps how often a service starts or stops.
	shifts, naps int
	// unequal gives VMs 1 to 4 vCPUs, with a cost to match, and doubles a third of the hosts.
	unequal bool
	// dearness is the cost of moving every VM once, as a share of all traffic.
	dearness  float64
	rowsPerVM int
	intervals int
}

const day = 24 * time.Hour

func (r recipe) make() workload {
	random := rand.New(rand.NewPCG(r.seed, 1))
	var w workload
	if r.intervals > 0 {
		w.interval = day / time.Duration(r.intervals)
	}
	w.rows = r.traffic(random)
	var total, cores float64
	for _, row := range w.rows {
		total += float64(row.bytes)
	}
	for v := range r.vms {
		name, size := fmt.Sprint("vm", v), hwmodel.Cores(1)
		if r.unequal {
			size = []hwmodel.Cores{1, 1, 2, 4}[random.IntN(4)]
		}
		cores += float64(size)
		w.vms = append(w.vms, hwmodel.VM{ID: hwmodel.VMID(name), Name: name, VCPUs: size, Memory: hwmodel.Bytes(size) << 30})
	}
	var free hwmodel.Cores
	for _, v := range random.Perm(r.vms) {
		vm := &w.vms[v]
		if free < vm.VCPUs {
			free = hwmodel.Cores(r.k)
			if r.unequal && len(w.hosts)%3 == 0 {
				free *= 2
			}
			w.hosts = append(w.hosts, hwmodel.Host{Name: fmt.Sprint("kvm", len(w.hosts)), Cores: free, SpareCores: hwmodel.Cores(r.spare), Memory: 1 << 40})
		}
		free -= vm.VCPUs
		vm.StartsOn, vm.MoveCost = w.hosts[len(w.hosts)-1].Name, hwmodel.Bytes(total*r.dearness*float64(vm.VCPUs)/cores)
	}
	return w
}

// service is a set of VMs whose pairs talk, each with its own volume.
type service struct {
	members []int
	volumes map[[2]int]float64
	asleep  bool
}

func (r recipe) services(vms []int, random *rand.Rand) (services []service) {
	for len(vms) > 0 {
		n := min(len(vms), r.smallest+random.IntN(r.largest-r.smallest+1))
		s := service{members: vms[:n], volumes: map[[2]int]float64{}, asleep: r.naps > 0 && random.IntN(2) == 0}
		for i, a := range s.members {
			for _, b := range s.members[:i] {
				s.volumes[[2]int{a, b}] = math.Exp(r.skew*random.NormFloat64()) / float64(n-1)
			}
		}
		services, vms = append(services, s), vms[n:]
	}
	return services
}

func (r recipe) traffic(random *rand.Rand) []row {
	const phases = 1000
	services := r.services(random.Perm(r.vms), random)
	rows := make([]row, r.vms*r.rowsPerVM)
	var pairs [][2]int
	var totals []float64
	for i := range rows {
		passes := func(parts int) bool { return i > 0 && i*parts/len(rows) != (i-1)*parts/len(rows) }
		if passes(r.shifts + 1) {
			random.Shuffle(len(services), func(a, b int) { services[a], services[b] = services[b], services[a] })
			var loose []int
			for ; len(loose) < r.vms/3; services = services[1:] {
				loose = append(loose, services[0].members...)
			}
			random.Shuffle(len(loose), func(a, b int) { loose[a], loose[b] = loose[b], loose[a] })
			services, pairs = append(services, r.services(loose, random)...), nil
		}
		if r.naps > 0 && passes(phases) {
			for s := range services {
				services[s].asleep = services[s].asleep != (random.IntN(phases) < r.naps)
			}
			pairs = nil
		}
		if pairs == nil {
			pairs, totals = talkers(services)
		}
		a, b := random.IntN(r.vms), random.IntN(r.vms)
		switch luck := random.Float64(); {
		case luck < r.noise || len(pairs) == 0:
		case r.hubs > 0 && luck > 0.8:
			a %= r.hubs
		default:
			pick, _ := slices.BinarySearch(totals, random.Float64()*totals[len(totals)-1])
			a, b = pairs[pick][0], pairs[pick][1]
		}
		rows[i] = row{day / time.Duration(len(rows)) * time.Duration(i), hwmodel.VMIndex(a), hwmodel.VMIndex(b), hwmodel.Bytes(1 + 1e6*random.ExpFloat64())}
	}
	return rows
}

// talkers lists the pairs that are awake, with the running total of their volumes.
func talkers(services []service) (pairs [][2]int, totals []float64) {
	var total float64
	for _, s := range services {
		for i, a := range s.members {
			for _, b := range s.members[:i] {
				if !s.asleep {
					total += s.volumes[[2]int{a, b}]
					pairs, totals = append(pairs, [2]int{a, b}), append(totals, total)
				}
			}
		}
	}
	return pairs, totals
}
