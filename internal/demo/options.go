package demo

import (
	"context"
	"io"
	"math"
	"time"

	"huddle/brain/policies"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/agentconfig"
	"huddle/internal/config/brainconfig"
	"huddle/internal/fake"
	"huddle/internal/input"
	"huddle/internal/mock"
	"huddle/internal/policy"
	"huddle/internal/replay"
	"huddle/internal/units"
	"huddle/internal/wire"
)

// DefaultDuration plays a built-in trace at its own speed.
const DefaultDuration = builtinSeconds * time.Second

const (
	// maxHosts is what one process can gossip for.
	maxHosts = 256
	// crowd is the number of hosts past which there may be so many moves that each must be quick.
	crowd = 16
)

// Options are those of the command.
type Options struct {
	// Model and Traffic are both nil for the built-in cluster.
	Model   *hwmodel.Cluster
	Traffic *mock.Traffic

	Policy string
	// MoveCost is zero if a VM costs its memory.
	MoveCost hwmodel.Bytes
	Duration time.Duration
	Mode     api.Mode
	FailRate float64
	// Listen, if set, is where the page is served. The trace then loops until the context ends.
	Listen string

	// Out takes the story, or with JSON only the result. Log takes progress and errors.
	JSON     bool
	Out, Log io.Writer
}

// prepare checks the options and fills in the built-in cluster, of which it returns a description.
func (o *Options) prepare(ctx context.Context) (about string, err error) {
	switch {
	case !(o.FailRate >= 0 && o.FailRate <= 1):
		return "", input.Errorf("--fail-rate is %v; it must be from 0 to 1", o.FailRate)
	case o.Duration <= 0 || o.Duration > 30*24*time.Hour:
		return "", input.Errorf("--duration must be more than 0, and at most 30 days")
	}
	if o.Model != nil {
		return "", o.fit()
	}
	for _, s := range []scene{services, pairs} {
		if o.Model, err = s.model(); err != nil {
			return "", err
		}
		if err = o.fit(); err == nil {
			o.Traffic, err = s.traffic(ctx, o.Model)
			return s.about, err
		}
	}
	return "", err
}

// fit sets the cost of a move, and refuses a cluster that the demo or the policy cannot run.
func (o *Options) fit() (err error) {
	if hosts := len(o.Model.Hosts()); hosts > maxHosts {
		return input.Errorf("the demo runs an agent for each host, at most %d, and the cluster has %d; use 'huddle replay'", maxHosts, hosts)
	}
	for _, host := range o.Model.Hosts() {
		if err := wire.CheckName(host.Name); err != nil {
			return input.Errorf("no agent can have the name of a host in the cluster file: %w", err)
		}
	}
	if o.MoveCost > 0 {
		if o.Model, err = replay.WithMoveCost(o.Model, o.MoveCost); err != nil {
			return err
		}
	}
	trial, err := policies.New(o.Policy, policy.Options{Alpha: o.MoveCost})
	if err != nil {
		return err
	}
	return input.Wrong(trial.Sync(o.Model.Clone()))
}

// blueprint shrinks the brain's intervals, limits and cooldowns to suit the duration.
func (o *Options) blueprint() blueprint {
	const rounds = 60
	hosts := len(o.Model.Hosts())
	round := max(min(o.Duration/rounds, 5*time.Second), 100*time.Millisecond, time.Duration(hosts)*6*time.Millisecond)
	plan := blueprint{
		model: o.Model, brain: brainconfig.Default(), agent: agentconfig.Default(),
		mock: fake.Options{MigrationTime: min(o.Duration/30+time.Millisecond, 2*time.Second), FailRate: o.FailRate, Seed: 1},
	}
	if hosts > crowd {
		plan.mock.MigrationTime /= 4
	}
	plan.agent.ReportInterval = units.Duration(round)
	b := &plan.brain
	b.Mode, b.Policy, b.MoveCost, b.Interval, b.Rules = o.Mode, o.Policy, units.Size(o.MoveCost), units.Duration(round), o.Model.SharedRules()
	b.Moves.PerHost, b.Moves.PerCluster, b.Moves.PerHour = 2, 32, math.MaxInt32
	// Any cooldown would outlast much of a trace that plays in seconds, and the policy would miss its moment.
	b.Moves.Cooldown, b.Moves.RetryAfter = 0, units.Duration(round/4)
	b.Moves.Attempts, b.Moves.FailureLimit = 8, 20
	return plan
}
