// Package agent looks after one host: it keeps the taps watched, reports to the brains, and carries out their orders.
package agent

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"huddle/capture"
	"huddle/internal/config/agentconfig"
	"huddle/internal/wire"
	"huddle/migrate"
)

const (
	// heartbeat is how often the agent looks for new brains, and shows progress.
	heartbeat = time.Second
	// farewell is how long a stopping agent waits for its last counts to be confirmed.
	farewell = 2 * time.Second
	// joinTime is how long a new agent goes without a brain before it says so.
	joinTime = 3 * time.Second
	// complainEvery keeps a peer that keeps sending the wrong thing from filling the journal.
	complainEvery = time.Minute
)

// Options are what an agent works with. It closes none of them.
type Options struct {
	// Config must be valid. Its sections for gossip, the drivers and metrics are for whoever made the rest.
	Config     agentconfig.Config
	Hypervisor migrate.Hypervisor
	Engine     capture.Engine
	// Fallback says why Engine is not the preferred one.
	Fallback string
	Network  wire.Network
	// Terms defaults to a file in the config's StateDir.
	Terms Terms
	Log   *slog.Logger
	// Progress, if set, is called each second for as long as the agent is able to report.
	Progress func()
}

// Agent is one boot of a host's agent. The goroutine in Run owns all its state. That goroutine never
// waits for the hypervisor or the network, so neither can keep it from reporting.
type Agent struct {
	config     agentconfig.Config
	hypervisor migrate.Hypervisor
	engine     capture.Engine
	network    wire.Network
	log        *slog.Logger
	progress   func()

	began     time.Time
	tickets   tickets
	term      term
	view      view
	schedule  schedule
	backlog   backlog
	directory directory
	orders    []*order
	answers   answers
	capture   wire.Capture
	brains    []wire.Member
	stats     stats
	// complained has the last time of each kind of complaint.
	complained map[string]time.Time

	configs   chan agentconfig.Config
	looks     chan look
	endings   chan ending
	tasks     sync.WaitGroup
	published atomic.Pointer[stats]
}

// New makes an agent, which does nothing until Run.
func New(options Options) *Agent {
	if options.Terms == nil {
		options.Terms = termFile(options.Config.StateDir)
	}
	if options.Progress == nil {
		options.Progress = func() {}
	}
	a := &Agent{
		config: options.Config, hypervisor: options.Hypervisor, engine: options.Engine,
		network: options.Network, log: options.Log, progress: options.Progress,

		tickets:    tickets{boot: rand.Text()},
		term:       term{store: options.Terms},
		capture:    wire.Capture{Engine: options.Engine.Name(), Fallback: options.Fallback},
		complained: map[string]time.Time{},

		configs: make(chan agentconfig.Config),
		looks:   make(chan look, 1),
		endings: make(chan ending),
	}
	a.view.fault = "the hypervisor has not been read yet"
	a.publish()
	return a
}

// Run works until ctx ends. Then it sends its last counts and returns, leaving migrations to run on.
func (a *Agent) Run(ctx context.Context) {
	defer a.tasks.Wait()
	beat, alarm := time.NewTicker(heartbeat), time.NewTimer(0)
	defer beat.Stop()
	defer alarm.Stop()
	a.began = time.Now()
	a.backlog.since, a.schedule.reported = a.began, a.began
	a.configure(a.config)
	inbox, hints := a.network.Inbox(), a.hypervisor.Changed()
	for {
		select {
		case <-ctx.Done():
			a.sendLastCounts()
			return
		case <-alarm.C:
		case <-beat.C:
			a.progress()
			a.greetBrains()
		case <-hints:
			a.schedule.wantLook(0)
		case seen := <-a.looks:
			a.takeLook(seen)
		case message := <-inbox:
			a.takeMessage(ctx, message)
		case end := <-a.endings:
			a.takeEnding(end)
		case next := <-a.configs:
			a.configure(next)
		}
		if ctx.Err() == nil {
			alarm.Reset(a.keepSchedule(ctx))
			a.publish()
		}
	}
}

func (a *Agent) configure(next agentconfig.Config) {
	a.config = next
	a.syncTerm()
	a.announce()
	if why := a.refusal(); why != "" {
		a.log.Info("this agent reports, but takes no orders", "why", why)
	}
	a.schedule.wantReport(0)
}

func (a *Agent) announce() {
	old := a.network.Self().Meta
	meta := old
	meta.MigrationAddress = a.config.Migration.Address
	if inventory := a.view.inventory; inventory != nil {
		meta.Cores, meta.SpareCores = inventory.Cores, inventory.SpareCores
	}
	if meta != old {
		a.network.Announce(meta)
	}
}

func (a *Agent) takeMessage(ctx context.Context, message []byte) {
	kind, err := wire.KindOf(message)
	switch {
	case err != nil:
	case kind == wire.KindAck:
		err = a.takeAck(message)
	case kind == wire.KindOrder:
		err = a.takeOrder(ctx, message)
	default:
		err = errors.New("a report came to an agent")
	}
	if err == nil {
		return
	}
	a.stats.rejected++
	if errors.Is(err, wire.ErrSignature) {
		a.complain("ignored a message; check that brain_key_file holds the brain's public key", err)
	} else {
		a.complain("ignored a message", err)
	}
}

func (a *Agent) complain(what string, err error) {
	if last, ok := a.complained[what]; !ok || time.Since(last) >= complainEvery {
		a.complained[what] = time.Now()
		a.log.Warn(what, "error", err)
	}
}

// sendLastCounts sends the batch that is under way, and then what has been gathered since.
func (a *Agent) sendLastCounts() {
	a.engine.Watch(nil)
	a.findBrains()
	if len(a.brains) == 0 {
		return
	}
	if a.backlog.sealed != nil && !a.deliver(farewell/2) {
		// The brain counts no batch after a later one, so the two go together only as a last resort.
		a.backlog.sealed = nil
	}
	if !a.deliver(farewell / 2) {
		a.log.Warn("no brain confirmed the last counts")
	}
}

// deliver reports until a batch is confirmed or time is up. It takes no orders meanwhile.
func (a *Agent) deliver(patience time.Duration) bool {
	const tries = 3
	repeat := time.NewTicker(patience / tries)
	defer repeat.Stop()
	a.report()
	for tried := 1; a.backlog.sealed != nil; {
		select {
		case message := <-a.network.Inbox():
			// Whatever is not a good Ack no longer matters.
			_ = a.takeAck(message)
		case <-repeat.C:
			if tried++; tried > tries {
				return false
			}
			a.report()
		}
	}
	return true
}
