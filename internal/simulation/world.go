// Package simulation runs real agents and a real brain on the fake driver, for tests. It belongs in a
// testing/synctest bubble, where hours pass in milliseconds.
package simulation

import (
	"context"
	"crypto/ed25519"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"huddle/agent"
	"huddle/brain"
	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config/agentconfig"
	"huddle/internal/config/brainconfig"
	"huddle/internal/fake"
	"huddle/internal/keys"
	"huddle/internal/policy"
	"huddle/internal/units"
	"huddle/internal/wire"
)

// The pace of a world's brain and agents.
const (
	Interval       = 10 * time.Second
	ReportInterval = 5 * time.Second
)

// BrainName is the brain's name on the network.
const BrainName = "brain"

// World is a cluster under test. Its methods are for the test's own goroutine.
type World struct {
	Cluster *fake.Cluster
	Network *Network
	Disk    *Disk
	// Config is what the next brain starts with, and Agent what the next agent does, but for its name.
	Config brainconfig.Config
	Agent  agentconfig.Config
	Log    *slog.Logger
	// Record is the next brain's recorder.
	Record func(time.Time, *hwmodel.Cluster, []policy.Flow) error
	// Sent is the bytes that guests have sent.
	Sent hwmodel.Bytes

	t       testing.TB
	brain   *brain.Brain
	mount   *Mount
	running map[string]*process
	terms   map[string]*term
	talks   []talk

	mu     sync.Mutex
	events []Event
}

// Event is something that a brain announced.
type Event struct {
	api.Move
	At time.Time
}

type talk struct {
	from, to hwmodel.VMID
	rate     hwmodel.Bytes
}

type process struct {
	port *Port
	stop func()
}

type term struct{ atomic.Uint64 }

func (t *term) Load() (uint64, error) { return t.Uint64.Load(), nil }

func (t *term) Save(term uint64) error {
	t.Store(term)
	return nil
}

// New starts the VMs of a model, but no agent or brain yet. The brain will be automatic, and keep the model's rules.
func New(t testing.TB, model *hwmodel.Cluster, options fake.Options) *World {
	w := &World{
		Cluster: fake.New(model, options), Network: NewNetwork(options.Seed), Disk: &Disk{},
		Config: brainconfig.Default(), Agent: agentconfig.Default(), Log: slog.New(slog.DiscardHandler),
		t: t, running: map[string]*process{}, terms: map[string]*term{},
	}
	var public ed25519.PublicKey
	w.Config.SigningKey, public = keys.NewSigning()
	w.Config.Name, w.Config.Mode, w.Config.Interval, w.Config.Rules = BrainName, api.Automatic, units.Duration(Interval), model.SharedRules()
	w.Agent.BrainKeys, w.Agent.ReportInterval = []ed25519.PublicKey{public}, units.Duration(ReportInterval)
	for _, host := range model.Hosts() {
		w.terms[host.Name] = &term{}
	}
	t.Cleanup(func() {
		for name := range w.running {
			w.Kill(name)
		}
	})
	return w
}

// StartAll starts the brain and every agent, unless it runs.
func (w *World) StartAll() {
	if !w.Runs(BrainName) {
		w.StartBrain()
	}
	for host := range w.terms {
		if !w.Runs(host) {
			w.StartAgent(host, host)
		}
	}
}

// Runs reports whether the brain, or a host's agent, is alive.
func (w *World) Runs(name string) bool {
	return w.running[name] != nil && (name != BrainName || !w.mount.Dead())
}

// StartBrain starts a brain on the disk, in place of any that runs.
func (w *World) StartBrain() {
	w.Kill(BrainName)
	var port *Port
	mount := w.Disk.Open(func() { port.Close() })
	port = w.Network.Join(BrainName, w.Meta(wire.Brain, BrainName, mount.Group()))
	b := brain.New(w.Config, brain.Deps{Network: port, Store: mount, Log: w.Log.With("by", BrainName), OnMove: w.note, Record: w.Record})
	w.brain, w.mount = b, mount
	w.launch(BrainName, port, func(ctx context.Context) {
		if err := b.Run(ctx); err != nil {
			w.t.Error("the brain stopped:", err)
		}
	})
}

// Meta is what a member of this release announces.
func (w *World) Meta(role wire.Role, name, group string) wire.Meta {
	return wire.Meta{Role: role, Name: name, Group: group, Version: wire.Version, Oldest: wire.OldestVersion}
}

// StartAgent starts an agent on a host, under a name that is the host's unless the test wants a clash.
func (w *World) StartAgent(host, name string) {
	w.Kill(host)
	driver, err := w.Cluster.Driver(host)
	if err != nil {
		w.t.Fatal(err)
	}
	cfg := w.Agent
	cfg.Name, cfg.Migration.Address = name, host
	port := w.Network.Join(host, w.Meta(wire.Agent, name, ""))
	engine := capture.FromSources(func(device string) (capture.Source, error) { return driver.OpenTap(device) })
	a := agent.New(agent.Options{Config: cfg, Hypervisor: driver, Engine: engine, Network: port, Terms: w.terms[host], Log: w.Log.With("by", host)})
	w.launch(host, port, func(ctx context.Context) {
		a.Run(ctx)
		_ = engine.Close()
		_ = driver.Close()
	})
}

func (w *World) launch(name string, port *Port, run func(context.Context)) {
	ctx, cancel := context.WithCancel(context.Background())
	var ended sync.WaitGroup
	ended.Go(func() { run(ctx) })
	w.running[name] = &process{port, func() {
		cancel()
		ended.Wait()
	}}
}

// Kill ends the brain or a host's agent as kill -9 would: nothing more reaches the network or the disk.
func (w *World) Kill(name string) {
	if p := w.running[name]; p != nil {
		p.port.Close()
		if name == BrainName {
			_ = w.mount.Close()
		}
		w.Stop(name)
	}
}

// Stop ends the brain or a host's agent in good order.
func (w *World) Stop(name string) {
	if p := w.running[name]; p != nil {
		p.stop()
		p.port.Close()
		delete(w.running, name)
	}
}

// Reload hands Config to the running brain.
func (w *World) Reload() { w.brain.Reload(w.Config) }

// API is that of the latest brain.
func (w *World) API() api.Backend { return w.brain.API() }

func (w *World) note(move api.Move) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.events = append(w.events, Event{move, time.Now()})
}

// Events lists what the brains have announced of moves in a state.
func (w *World) Events(state api.MoveState) []Event {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(w.events), func(e Event) bool { return e.State != state })
}

// Talk has one VM send so many bytes a second to another, for as long as time passes.
func (w *World) Talk(from, to hwmodel.VMID, rate hwmodel.Bytes) {
	w.talks = append(w.talks, talk{from, to, rate})
}

// Hush ends all talk.
func (w *World) Hush() { w.talks = nil }

// Pass lets time pass.
func (w *World) Pass(span time.Duration) { w.Until(span, func() bool { return false }) }

// Until lets time pass, a second at a time, until done reports true or the limit is reached.
func (w *World) Until(limit time.Duration, done func() bool) bool {
	for end := time.Now().Add(limit); !done(); synctest.Wait() {
		if !time.Now().Before(end) {
			return false
		}
		for _, talk := range w.talks {
			if w.Cluster.Send(talk.from, talk.to, talk.rate) {
				w.Sent += talk.rate
			}
		}
		time.Sleep(time.Second)
	}
	return true
}
