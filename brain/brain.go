// Package brain builds the cluster from the agents' reports, asks a policy where VMs should be,
// and has the agents move them there.
package brain

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"huddle/brain/internal/ledger"
	"huddle/brain/policies"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/brainconfig"
	"huddle/internal/policy"
	"huddle/internal/store"
	"huddle/internal/wire"
)

// Deps is the world around a brain. The functions may be nil.
type Deps struct {
	Network wire.Network
	Store   store.Store
	Log     *slog.Logger
	// API is where other machines reach this brain's API, for a standby to name.
	API string
	// OnMove is told when a move is planned or printed, starts and ends. It must not block.
	OnMove func(api.Move)
	// Record is given each round's traffic, on a goroutine that may block.
	Record func(now time.Time, cluster *hwmodel.Cluster, flows []policy.Flow) error
	// Progress is called each time that the main loop comes round.
	Progress func()
}

// Brain stands by until its store lets it lead.
type Brain struct {
	deps      Deps
	newPolicy func(string, policy.Options) (policy.Policy, error)
	settings  atomic.Pointer[brainconfig.Config]

	leader atomic.Pointer[leader]
	// storeFault says why the store could not be reached while standing by.
	storeFault atomic.Pointer[string]
	// started is closed once the brain leads or has found that it does not, so that the first request waits.
	started chan struct{}
}

// New makes a brain from a valid config, whose sections for gossip, the API and the store are the caller's.
func New(cfg brainconfig.Config, deps Deps) *Brain {
	if deps.OnMove == nil {
		deps.OnMove = func(api.Move) {}
	}
	if deps.Progress == nil {
		deps.Progress = func() {}
	}
	b := &Brain{deps: deps, newPolicy: policies.New, started: make(chan struct{})}
	b.Reload(cfg)
	return b
}

// Reload replaces the config. It applies before the next move starts.
func (b *Brain) Reload(cfg brainconfig.Config) { b.settings.Store(&cfg) }

// API is the brain's side of the JSON API.
func (b *Brain) API() api.Backend { return backend{b} }

// Run leads whenever it may, until ctx ends. It fails only on a store that it cannot understand.
func (b *Brain) Run(ctx context.Context) error {
	defer b.noteStarted()
	for {
		lease := b.standBy(ctx)
		if lease == nil {
			return nil
		}
		err := b.lead(ctx, lease)
		lease.Resign()
		var damage *ledger.DamageError
		switch {
		case errors.As(err, &damage):
			return err
		case ctx.Err() != nil:
			return nil
		}
		b.deps.Log.Warn("no longer leading", "cause", err)
		b.noteStoreFault(err)
	}
}

func (b *Brain) lead(ctx context.Context, lease store.Lease) error {
	l, err := newLeader(ctx, b, lease)
	if err != nil {
		sleep(ctx, time.Second)
		return err
	}
	b.deps.Log.Info("leading", "term", lease.Term(), "mode", l.cfg.Mode, "policy", l.cfg.Policy)
	b.leader.Store(l)
	defer b.leader.Store(nil)
	b.noteStoreFault(nil)
	b.noteStarted()
	return l.run(ctx)
}

// standBy returns nil if ctx ends first. Meanwhile it drops the reports, which agents repeat until answered.
func (b *Brain) standBy(ctx context.Context) store.Lease {
	won := make(chan store.Lease, 1)
	go func() { won <- b.campaign(ctx) }()
	beat := time.NewTicker(time.Second)
	defer beat.Stop()
	for {
		select {
		case lease := <-won:
			return lease
		case <-b.deps.Network.Inbox():
		case <-beat.C:
			b.noteStarted()
			b.deps.Progress()
		}
	}
}

func (b *Brain) campaign(ctx context.Context) store.Lease {
	for ctx.Err() == nil {
		lease, err := b.deps.Store.Lead(ctx, store.Candidate{Name: b.settings.Load().Name, API: b.deps.API})
		if err == nil {
			return lease
		}
		if ctx.Err() == nil && b.noteStoreFault(err) {
			b.deps.Log.Warn("cannot lead, so nothing moves; trying again", "cause", err)
		}
		sleep(ctx, time.Second)
	}
	return nil
}

// noteStoreFault reports whether the fault is a new one.
func (b *Brain) noteStoreFault(err error) bool {
	text := ""
	if err != nil {
		text = err.Error()
	}
	old := b.storeFault.Swap(&text)
	return old == nil || *old != text
}

func (b *Brain) noteStarted() {
	select {
	case <-b.started:
	default:
		close(b.started)
	}
}

func sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
