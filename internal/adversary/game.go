// Package adversary plays the paper's three lower bounds against a policy: it watches where the
// policy puts the VMs, and asks for the traffic that hurts most.
package adversary

import (
	"context"
	"fmt"
	"time"

	"huddle/brain/policies"
	"huddle/hwmodel"
	"huddle/internal/clusterfile"
	"huddle/internal/input"
	"huddle/internal/opt"
	"huddle/internal/policy"
)

// The limits of a Game.
const (
	maxVMs      = 1_000
	maxRequests = 1_000_000
	maxMoveCost = 1_000_000_000
)

// Game is one lower bound against one policy, in the paper's model: full hosts of VMs that are
// all alike, requests of one byte, and a decision at each.
type Game struct {
	Bound      string        `json:"bound"`
	Policy     string        `json:"policy"`
	Hosts      int           `json:"hosts"`
	Cores      hwmodel.Cores `json:"cores"`
	SpareCores hwmodel.Cores `json:"spare_cores"`
	MoveCost   hwmodel.Bytes `json:"move_cost"`
	Requests   int           `json:"requests"`
}

// Request is a byte between two VMs.
type Request [2]hwmodel.VMIndex

// Result is how a game went. Its JSON is part of the interface.
type Result struct {
	Game
	Moves     int64         `json:"moves"`
	CostBytes hwmodel.Bytes `json:"cost_bytes"`
	// OfflineBytes is the cost of the proof's offline strategy.
	OfflineBytes hwmodel.Bytes `json:"offline_bytes"`
	// OptBytes is the exact optimum, or nil for a game past its limits.
	OptBytes *hwmodel.Bytes `json:"opt_bytes"`
	// Ratio is the policy's cost over the exact optimum if that is known, else over the offline strategy's.
	Ratio float64 `json:"ratio"`
	// LowerBound is what the theorem says that the ratio tends to, at least.
	LowerBound int `json:"lower_bound"`

	// Start and Trace are what a replay needs.
	Start *hwmodel.Cluster `json:"-"`
	Trace []Request        `json:"-"`
}

// Check refuses a game that is outside its theorem's conditions, or that its policy cannot play.
func (g Game) Check() error {
	_, _, _, err := g.setUp()
	return err
}

func (g Game) setUp() (strategy, policy.Policy, *hwmodel.Cluster, error) {
	if err := g.checkLimits(); err != nil {
		return nil, nil, nil, err
	}
	adversary, err := newStrategy(g)
	if err != nil {
		return nil, nil, nil, err
	}
	player, err := policies.New(g.Policy, policy.Options{})
	if err != nil {
		return nil, nil, nil, err
	}
	var hosts []hwmodel.Host
	for h := range g.Hosts {
		// There is memory for every VM, and a VM's memory is its cost, as in any cluster file.
		memory := g.MoveCost * hwmodel.Bytes(g.size())
		hosts = append(hosts, hwmodel.Host{Name: fmt.Sprint("host", h), Cores: g.Cores, SpareCores: g.SpareCores, Memory: memory})
	}
	var vms []hwmodel.VM
	for v := range g.size() {
		name, host := adversary.name(v), hosts[v/int(g.Cores)].Name
		vms = append(vms, hwmodel.VM{ID: clusterfile.IDOf(name), Name: name, StartsOn: host, VCPUs: 1, Memory: g.MoveCost, MoveCost: g.MoveCost})
	}
	cluster, err := hwmodel.NewCluster(hosts, vms, nil)
	if err != nil {
		return nil, nil, nil, err
	}
	return adversary, player, cluster, player.Sync(cluster)
}

func (g Game) size() int { return g.Hosts * int(g.Cores) }

func (g Game) checkLimits() error {
	switch {
	case g.Cores < 2 || g.Cores > maxVMs/2:
		return input.Errorf("--cores is %d; it must be from 2 to %d", g.Cores, maxVMs/2)
	case g.SpareCores < 0 || g.SpareCores > maxVMs:
		return input.Errorf("--spare-cores is %d; it must be from 0 to %d", g.SpareCores, maxVMs)
	case g.Hosts < 2 || g.Hosts > maxVMs/int(g.Cores):
		return input.Errorf("--hosts is %d; it must be at least 2, for at most %d VMs in all", g.Hosts, maxVMs)
	case g.MoveCost < 1 || g.MoveCost > maxMoveCost:
		return input.Errorf("--move-cost is %d bytes; it must be from 1 to %d", g.MoveCost, maxMoveCost)
	case g.Requests < 1 || g.Requests > maxRequests:
		return input.Errorf("--requests is %d; it must be from 1 to %d", g.Requests, maxRequests)
	}
	return nil
}

// Play makes exactly Requests requests, since a policy may never give in.
func (g Game) Play(ctx context.Context) (*Result, error) {
	adversary, player, cluster, err := g.setUp()
	if err != nil {
		return nil, err
	}
	result := &Result{Game: g, LowerBound: adversary.bound(), Start: cluster.Clone()}
	movesFirst := player.Describe().MovesFirst
	for i := range g.Requests {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		request := adversary.next(cluster)
		result.Trace = append(result.Trace, request)
		paid := apart(cluster, request)
		player.Observe(request[0], request[1], 1)
		// The saved trace has a row a second.
		for _, step := range player.Decide(time.Duration(min(i, 1)) * time.Second).Steps {
			result.Moves += int64(len(step))
		}
		if movesFirst {
			paid = apart(cluster, request)
		}
		if paid {
			result.CostBytes++
		}
	}
	result.CostBytes += hwmodel.Bytes(result.Moves) * g.MoveCost
	result.OfflineBytes, result.OptBytes = adversary.offline(), optimum(result.Start, result.Trace)
	against := result.OfflineBytes
	if result.OptBytes != nil {
		against = *result.OptBytes
	}
	result.Ratio = float64(result.CostBytes) / float64(against)
	return result, nil
}

func apart(cluster *hwmodel.Cluster, request Request) bool {
	return cluster.HostOf(request[0]) != cluster.HostOf(request[1])
}

// optimum is nil for a game that is too large to solve.
func optimum(start *hwmodel.Cluster, trace []Request) *hwmodel.Bytes {
	solver, err := opt.New(start)
	for i := 0; err == nil && i < len(trace); i++ {
		err = solver.Add(trace[i][0], trace[i][1], 1)
	}
	if err != nil {
		return nil
	}
	return new(solver.Solve().Cost)
}
