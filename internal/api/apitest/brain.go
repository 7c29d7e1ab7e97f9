// Package apitest is a pretend brain, for the tests of what sits in front of a real one.
package apitest

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"huddle/hwmodel"
	"huddle/internal/api"
)

// State is all that a Brain tells.
type State struct {
	Status  api.Status
	Map     api.Map
	Plan    api.Plan
	History []api.Move
	Series  []api.Sample
	// Err, if set, is the answer to everything.
	Err error
}

// Brain is an api.Backend that tells its State, and changes it as it is steered.
type Brain struct {
	mu    sync.Mutex
	state State
}

// New makes a Brain that owns state.
func New(state State) *Brain { return &Brain{state: state} }

// Change edits the state. It must replace a list rather than write into it, since answers share them.
func (b *Brain) Change(edit func(*State)) {
	b.mu.Lock()
	defer b.mu.Unlock()
	edit(&b.state)
}

func asLeader[T any](b *Brain, do func(*State) (T, error)) (result T, err error) {
	b.Change(func(s *State) {
		switch {
		case s.Err != nil:
			err = s.Err
		case !s.Status.Leading:
			err = &api.NotLeaderError{Leader: s.Status.Leader, LeaderAPI: "https://" + s.Status.Leader + ":7980"}
		default:
			result, err = do(s)
		}
	})
	return result, err
}

// Status implements api.Backend.
func (b *Brain) Status(context.Context) (status api.Status, err error) {
	b.Change(func(s *State) { status, err = s.Status, s.Err })
	return status, err
}

// Map implements api.Backend.
func (b *Brain) Map(context.Context) (api.Map, error) {
	return asLeader(b, func(s *State) (api.Map, error) { return s.Map, nil })
}

// Plan implements api.Backend.
func (b *Brain) Plan(context.Context) (api.Plan, error) {
	return asLeader(b, func(s *State) (api.Plan, error) { return s.Plan, nil })
}

// History implements api.Backend.
func (b *Brain) History(_ context.Context, limit int) ([]api.Move, error) {
	return asLeader(b, func(s *State) ([]api.Move, error) { return s.History[:min(limit, len(s.History))], nil })
}

// Series implements api.Backend.
func (b *Brain) Series(context.Context) ([]api.Sample, error) {
	return asLeader(b, func(s *State) ([]api.Sample, error) { return s.Series, nil })
}

// Explain implements api.Backend.
func (b *Brain) Explain(_ context.Context, name string) (api.Explanation, error) {
	return asLeader(b, func(s *State) (api.Explanation, error) {
		i := slices.IndexFunc(s.Map.VMs, func(vm api.VM) bool { return vm.Name == name || string(vm.UUID) == name })
		if i < 0 {
			return api.Explanation{}, fmt.Errorf("VM %q: %w", name, api.ErrNotFound)
		}
		return s.explain(i), nil
	})
}

// Cluster implements api.Backend.
func (b *Brain) Cluster(context.Context) (*hwmodel.Cluster, error) {
	return asLeader(b, func(s *State) (*hwmodel.Cluster, error) {
		var hosts []hwmodel.Host
		for _, h := range s.Status.Hosts {
			hosts = append(hosts, hwmodel.Host{Name: h.Name, Cores: h.Cores, SpareCores: h.SpareCores, Memory: h.Memory})
		}
		var vms []hwmodel.VM
		for _, vm := range s.Map.VMs {
			vms = append(vms, hwmodel.VM{ID: vm.UUID, Name: vm.Name, StartsOn: vm.Host, VCPUs: vm.VCPUs, Memory: vm.Memory})
		}
		return hwmodel.NewCluster(hosts, vms, nil)
	})
}

// Approve implements api.Backend.
func (b *Brain) Approve(_ context.Context, planID string) (api.Plan, error) {
	return asLeader(b, func(s *State) (api.Plan, error) {
		if !s.Plan.NeedsApproval {
			return api.Plan{}, fmt.Errorf("%w: no plan waits for approval", api.ErrConflict)
		}
		if planID != "" && planID != s.Plan.ID {
			return api.Plan{}, fmt.Errorf("%w: the plan has changed", api.ErrConflict)
		}
		s.Plan.NeedsApproval = false
		return s.Plan, nil
	})
}

// Pause implements api.Backend.
func (b *Brain) Pause(context.Context) error { return b.setPaused([]string{"paused by an operator"}) }

// Resume implements api.Backend.
func (b *Brain) Resume(context.Context) error { return b.setPaused(nil) }

func (b *Brain) setPaused(holds []string) error {
	_, err := asLeader(b, func(s *State) (struct{}, error) {
		s.Status.Paused, s.Status.Holds = holds != nil, holds
		return struct{}{}, nil
	})
	return err
}

// Drain implements api.Backend.
func (b *Brain) Drain(_ context.Context, host string) (api.Drain, error) {
	return b.setHost(host, api.HostDraining)
}

// Undrain implements api.Backend.
func (b *Brain) Undrain(_ context.Context, host string) error {
	_, err := b.setHost(host, api.HostReady)
	return err
}

func (b *Brain) setHost(name string, state api.HostState) (api.Drain, error) {
	return asLeader(b, func(s *State) (api.Drain, error) {
		hosts := slices.Clone(s.Status.Hosts)
		i := slices.IndexFunc(hosts, func(h api.Host) bool { return h.Name == name })
		if i < 0 {
			return api.Drain{}, fmt.Errorf("host %q: %w", name, api.ErrNotFound)
		}
		hosts[i].State, s.Status.Hosts = state, hosts
		drain := api.Drain{Host: name, Mode: s.Status.Mode}
		for _, vm := range s.Map.VMs {
			if vm.Host == name && vm.Held != "" {
				drain.Stuck = append(drain.Stuck, api.Stuck{VM: vm.Name, Reason: vm.Held})
			} else if vm.Host == name {
				drain.Moves = append(drain.Moves, move(vm, hosts[(i+1)%len(hosts)].Name, "drains "+name))
			}
		}
		return drain, nil
	})
}
