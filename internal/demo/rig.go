package demo

import (
	"context"
	"crypto/ed25519"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"huddle/agent"
	"huddle/brain"
	"huddle/capture"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/config"
	"huddle/internal/config/agentconfig"
	"huddle/internal/config/brainconfig"
	"huddle/internal/fake"
	"huddle/internal/gossip"
	"huddle/internal/keys"
	"huddle/internal/store"
	"huddle/internal/wire"
)

const (
	pollEvery = 50 * time.Millisecond
	// patience bounds each wait for something that takes a second or two on a machine at rest.
	patience = 3 * time.Minute
)

// blueprint is what a rig is built from. The rig fills in names, keys and addresses.
type blueprint struct {
	model *hwmodel.Cluster
	mock  fake.Options
	brain brainconfig.Config
	agent agentconfig.Config
	// mortal members gossip as they would on hosts of their own, and so notice each other's death.
	mortal bool
	onMove func(api.Move)
	log    *slog.Logger
	// reachable, if set, is asked before the named member sends anything.
	reachable func(from string, to netip.AddrPort) bool
}

// rig is the mock, a brain and an agent for each host, in one process and over real gossip on loopback.
type rig struct {
	blueprint
	dir     string
	cluster *fake.Cluster
	api     api.Backend
	// nodes has the brain's first, then the hosts' in order.
	nodes []*gossip.Node

	// ctx outlives an interruption, so that the result can still be read. Its cause is a failure of the brain.
	ctx     context.Context
	cancel  context.CancelCauseFunc
	running sync.WaitGroup
	store   store.Store
}

func startRig(plan blueprint) (*rig, error) {
	dir, err := os.MkdirTemp("", "huddle-demo-")
	if err != nil {
		return nil, fmt.Errorf("%w; set TMPDIR to a folder that can be written", err)
	}
	r := &rig{blueprint: plan, dir: dir, cluster: fake.New(plan.model, plan.mock)}
	r.ctx, r.cancel = context.WithCancelCause(context.Background())
	err = r.startBrain()
	for _, host := range plan.model.Hosts() {
		if err == nil {
			err = r.startAgent(host)
		}
	}
	if err != nil {
		return nil, errors.Join(err, r.close())
	}
	return r, nil
}

func (r *rig) keyFile() string { return filepath.Join(r.dir, "gossip.key") }

func (r *rig) join(meta wire.Meta) (*gossip.Node, error) {
	options := gossip.Options{
		Config: config.Gossip{Bind: "127.0.0.1:0", KeyFile: keys.Source(r.keyFile()), Timing: config.TimingLAN},
		Meta:   meta, InProcess: !r.mortal, Log: r.log.With("member", meta.Name),
	}
	if len(r.nodes) > 0 {
		options.Config.Seeds = []string{r.nodes[0].Address()}
	}
	if r.reachable != nil {
		options.Reachable = func(to netip.AddrPort) bool { return r.reachable(meta.Name, to) }
	}
	node, err := gossip.Start(options)
	if err == nil {
		r.nodes = append(r.nodes, node)
	}
	return node, err
}

func (r *rig) startBrain() (err error) {
	if err := keys.WriteGossip(r.keyFile(), keys.NewGossip()); err != nil {
		return err
	}
	signing, public := keys.NewSigning()
	r.brain.Name, r.brain.StateDir, r.brain.SigningKey, r.agent.BrainKeys = "demo", r.dir, signing, []ed25519.PublicKey{public}
	if r.store, err = r.brain.OpenStore(r.log); err != nil {
		return err
	}
	node, err := r.join(wire.Meta{Role: wire.Brain, Name: r.brain.Name, Group: r.store.Group()})
	if err != nil {
		return err
	}
	b := brain.New(r.brain, brain.Deps{Network: node, Store: r.store, Log: r.log, OnMove: r.onMove})
	r.api = b.API()
	r.running.Go(func() { r.cancel(b.Run(r.ctx)) })
	return nil
}

func (r *rig) startAgent(host hwmodel.Host) error {
	driver, err := r.cluster.Driver(host.Name)
	if err != nil {
		return err
	}
	node, err := r.join(wire.Meta{Role: wire.Agent, Name: host.Name, Cores: host.Cores, SpareCores: host.SpareCores})
	if err != nil {
		return errors.Join(err, driver.Close())
	}
	settings := r.agent
	settings.Name, settings.Driver = host.Name, agentconfig.DriverFake
	engine := capture.FromSources(func(device string) (capture.Source, error) { return driver.OpenTap(device) })
	a := agent.New(agent.Options{
		Config: settings, Hypervisor: driver, Engine: engine, Network: quitter{node, r.ctx}, Terms: new(memoryTerm), Log: r.log.With("host", host.Name),
	})
	r.running.Go(func() {
		defer driver.Close()
		defer engine.Close()
		a.Run(r.ctx)
	})
	return nil
}

// quitter shows no one once the rig is closing, so that no agent waits for the brain to take its last counts.
type quitter struct {
	wire.Network
	ctx context.Context
}

func (q quitter) Members() []wire.Member {
	if q.ctx.Err() != nil {
		return nil
	}
	return q.Network.Members()
}

// memoryTerm will do for an agent that never restarts.
type memoryTerm uint64

func (m *memoryTerm) Load() (uint64, error) { return uint64(*m), nil }

func (m *memoryTerm) Save(term uint64) error {
	*m = memoryTerm(term)
	return nil
}

func (r *rig) close() error {
	r.cancel(nil)
	r.running.Wait()
	// Those that stayed would start to spread the news of each that went.
	var nodes errgroup.Group
	for _, node := range r.nodes {
		nodes.Go(node.Abandon)
	}
	err := nodes.Wait()
	if r.store != nil {
		err = errors.Join(err, r.store.Close())
	}
	return errors.Join(err, os.RemoveAll(r.dir))
}

// await polls the brain's status until done says so, or ctx ends.
func (r *rig) await(ctx context.Context, done func(api.Status) bool) error {
	// A status costs the brain more in a larger cluster.
	poll := time.NewTicker(pollEvery + time.Duration(len(r.nodes))*time.Millisecond)
	defer poll.Stop()
	for {
		status, err := r.api.Status(r.ctx)
		if err != nil {
			return errors.Join(err, context.Cause(r.ctx))
		}
		if status.Leading && done(status) {
			return nil
		}
		select {
		case <-poll.C:
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-r.ctx.Done():
			return context.Cause(r.ctx)
		}
	}
}

// expect is await for what should not take long.
func (r *rig) expect(ctx context.Context, what string, done func(api.Status) bool) error {
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("waited %v in vain for %s", patience, what))
	defer cancel()
	return r.await(ctx, done)
}

// introduce has each agent learn the members from the brain, which is quicker than gossip.
func (r *rig) introduce() {
	for _, node := range r.nodes[1:] {
		if len(node.Members()) < len(r.nodes) && (len(node.Members()) == 1 || len(r.nodes[0].Members()) == len(r.nodes)) {
			// One that fails is tried again at the next call.
			_ = node.Meet(r.nodes[0].Address())
		}
	}
}

// whole reports whether every member sees every other, and the brain can use every host.
func (r *rig) whole(status api.Status) bool {
	return len(status.Hosts) == len(r.nodes)-1 &&
		!slices.ContainsFunc(status.Hosts, func(host api.Host) bool { return host.State != api.HostReady }) &&
		!slices.ContainsFunc(r.nodes, func(node *gossip.Node) bool { return len(node.Members()) != len(r.nodes) })
}

// afterReports returns a condition that holds once every host has reported so many times more.
func afterReports(times int) func(api.Status) bool {
	since := time.Now()
	return func(status api.Status) bool {
		if times > 0 && !slices.ContainsFunc(status.Hosts, func(host api.Host) bool { return !host.LastReport.After(since) }) {
			times, since = times-1, time.Now()
		}
		return times == 0
	}
}
