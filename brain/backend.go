package brain

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/release"
)

// backend hands each request to the leader's goroutine.
type backend struct{ brain *Brain }

func ask[T any](ctx context.Context, b *Brain, question func(context.Context, *leader) (T, error)) (answer T, err error) {
	select {
	case <-b.started:
	case <-ctx.Done():
		return answer, ctx.Err()
	}
	if l := b.leader.Load(); l != nil {
		var result T
		done := make(chan error, 1)
		request := func(ctx context.Context) {
			var err error
			result, err = question(ctx, l)
			done <- err
		}
		select {
		case l.requests <- request:
			err := <-done
			return result, err
		case <-ctx.Done():
			return answer, ctx.Err()
		case <-l.ended:
		}
	}
	other, err := b.deps.Store.Leader(ctx)
	if err != nil {
		return answer, errors.Join(&api.NotLeaderError{}, &storeError{err})
	}
	return answer, &api.NotLeaderError{Leader: other.Name, LeaderAPI: other.API}
}

func read[T any](ctx context.Context, b *Brain, question func(*leader) T) (T, error) {
	return ask(ctx, b, func(_ context.Context, l *leader) (T, error) { return question(l), nil })
}

// steer makes a change and stores it. A change that cannot be stored still holds until the brain stops.
func steer[T any](ctx context.Context, b *Brain, change func(*leader) (T, error)) (T, error) {
	return ask(ctx, b, func(ctx context.Context, l *leader) (T, error) {
		l.cached = nil
		answer, err := change(l)
		if !l.flush(ctx, math.MaxInt) && err == nil {
			err = fmt.Errorf("done, but it will not outlive this brain, since it could not be stored: %w", l.commitFault)
		}
		return answer, err
	})
}

func (b backend) command(ctx context.Context, change func(*leader) error) error {
	_, err := steer(ctx, b.brain, func(l *leader) (struct{}, error) { return struct{}{}, change(l) })
	return err
}

func (b backend) Status(ctx context.Context) (api.Status, error) {
	status, err := read(ctx, b.brain, (*leader).status)
	var standby *api.NotLeaderError
	if !errors.As(err, &standby) {
		return status, err
	}
	cfg := b.brain.settings.Load()
	status = api.Status{Brain: cfg.Name, Release: release.Version, Leader: standby.Leader, Mode: cfg.Mode, Policy: cfg.Policy}
	status.Holds = []string{standby.Error()}
	var unreachable *storeError
	if errors.As(err, &unreachable) {
		status.Holds = []string{"nothing moves while " + unreachable.Error()}
	} else if fault := b.brain.storeFault.Load(); standby.Leader == "" && fault != nil && *fault != "" {
		status.Holds = append(status.Holds, *fault)
	}
	return status, nil
}

type storeError struct{ error }

func (e *storeError) Error() string { return "the store cannot be reached: " + e.error.Error() }

func (b backend) Map(ctx context.Context) (api.Map, error) {
	return read(ctx, b.brain, (*leader).clusterMap)
}

func (b backend) Plan(ctx context.Context) (api.Plan, error) {
	return read(ctx, b.brain, (*leader).describePlan)
}

func (b backend) History(ctx context.Context, limit int) ([]api.Move, error) {
	return read(ctx, b.brain, func(l *leader) []api.Move { return l.history(limit) })
}

func (b backend) Series(ctx context.Context) ([]api.Sample, error) {
	return read(ctx, b.brain, func(l *leader) []api.Sample { return slices.Clone(l.meter.Series) })
}

func (b backend) Explain(ctx context.Context, vm string) (api.Explanation, error) {
	return ask(ctx, b.brain, func(_ context.Context, l *leader) (api.Explanation, error) { return l.explain(vm) })
}

func (b backend) Cluster(ctx context.Context) (*hwmodel.Cluster, error) {
	return read(ctx, b.brain, (*leader).baseline)
}

func (b backend) Approve(ctx context.Context, planID string) (api.Plan, error) {
	return steer(ctx, b.brain, func(l *leader) (api.Plan, error) {
		if err := l.approve(planID); err != nil {
			return api.Plan{}, err
		}
		approved := l.describePlan()
		l.offerQueued()
		return approved, nil
	})
}

func (b backend) Pause(ctx context.Context) error {
	return b.command(ctx, func(l *leader) error {
		l.ledger.EditState().Paused = true
		l.log.Info("moves paused")
		return nil
	})
}

func (b backend) Resume(ctx context.Context) error {
	return b.command(ctx, func(l *leader) error {
		state := l.ledger.EditState()
		state.Paused, state.Failures, state.RestUntil = false, 0, time.Time{}
		l.log.Info("moves resumed")
		return nil
	})
}

func (b backend) Drain(ctx context.Context, host string) (api.Drain, error) {
	return steer(ctx, b.brain, func(l *leader) (api.Drain, error) { return l.startDrain(host) })
}

func (b backend) Undrain(ctx context.Context, host string) error {
	return b.command(ctx, func(l *leader) error { return l.endDrain(host) })
}
