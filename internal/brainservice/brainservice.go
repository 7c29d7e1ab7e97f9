// Package brainservice runs a brain as a process: it opens what the config names, and keeps it reloaded.
package brainservice

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"huddle/brain"
	"huddle/hwmodel"
	"huddle/internal/api"
	"huddle/internal/api/server"
	"huddle/internal/clusterfile"
	"huddle/internal/config/brainconfig"
	"huddle/internal/gossip"
	"huddle/internal/policy"
	"huddle/internal/service"
	"huddle/internal/trace"
	"huddle/internal/wire"
)

// Options come from the command line.
type Options struct {
	ConfigPath string
	DryRun     bool
	// Out gets a line for each planned move, and Log the log.
	Out, Log io.Writer
}

type process struct {
	options Options
	cfg     *brainconfig.Config
	level   slog.LevelVar
	log     *slog.Logger
	node    *gossip.Node
	server  *server.Server
	brain   *brain.Brain
}

// Run runs a brain until ctx ends.
func Run(ctx context.Context, options Options) error {
	p := &process{options: options}
	p.log = service.NewLogger(options.Log, &p.level)
	svc := service.New(p.log)
	var err error
	if p.cfg, err = brainconfig.Load(options.ConfigPath, options.DryRun); err != nil {
		return err
	}
	p.level.Set(p.cfg.LogLevel)
	if p.cfg.SigningKeyFile.Exposed() {
		p.log.Warn("every user of this machine can read the signing key; chmod it to 0600", "file", p.cfg.SigningKeyFile)
	}

	state, err := p.cfg.OpenStore(p.log)
	if err != nil {
		return err
	}
	defer state.Close()
	deps := brain.Deps{Store: state, Log: p.log, API: p.cfg.API.URL, OnMove: p.printPlanned, Progress: svc.Watch("brain", time.Minute)}
	if p.cfg.Record.Path != "" {
		recorder, err := trace.OpenRecorder(p.cfg.Record.Path, p.cfg.Record.MaxSize.Bytes())
		if err != nil {
			return err
		}
		defer recorder.Close()
		deps.Record = recordWith(recorder)
	}
	if p.server, err = server.Listen(p.cfg.API, p.log); err != nil {
		return err
	}
	defer p.server.Close()
	p.node, err = gossip.Start(gossip.Options{Config: p.cfg.Gossip, Meta: wire.Meta{Role: wire.Brain, Name: p.cfg.Name, Group: state.Group()}, Log: p.log})
	if err != nil {
		return err
	}
	defer p.node.Close()
	deps.Network = p.node
	p.brain = brain.New(*p.cfg, deps)

	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return p.brain.Run(ctx) })
	group.Go(func() error { return p.server.Serve(ctx, p.brain.API()) })
	svc.Run(ctx, p.reload)
	return group.Wait()
}

func (p *process) printPlanned(move api.Move) {
	switch move.State {
	case api.Printed:
		fmt.Fprintln(p.options.Out, "dry run: would", move.Line())
	case api.Planned:
		fmt.Fprintln(p.options.Out, "planned:", move.Line())
	default:
	}
}

func recordWith(recorder *trace.Recorder) func(time.Time, *hwmodel.Cluster, []policy.Flow) error {
	return func(now time.Time, cluster *hwmodel.Cluster, flows []policy.Flow) error {
		labels, rows := clusterfile.Labels(cluster), make([]trace.Traffic, len(flows))
		for i, flow := range flows {
			rows[i] = trace.Traffic{Src: labels[flow.A], Dst: labels[flow.B], Bytes: flow.Bytes}
		}
		return recorder.Record(now, rows)
	}
}

func (p *process) reload() error {
	next, err := brainconfig.Load(p.options.ConfigPath, p.options.DryRun)
	if err != nil {
		return err
	}
	needRestart := next.KeepFixed(p.cfg)
	if err := p.server.Reload(next.API); err != nil {
		return err
	}
	gossipNeedsRestart, err := p.node.Reload(next.Gossip)
	if err != nil {
		// The old token and certificate were readable a moment ago; if they are not now, the new ones stay.
		_ = p.server.Reload(p.cfg.API)
		return err
	}
	if needRestart = append(needRestart, gossipNeedsRestart...); len(needRestart) > 0 {
		p.log.Warn("some changes wait for a restart", "keys", strings.Join(needRestart, ", "))
	}
	p.cfg = next
	p.level.Set(next.LogLevel)
	p.brain.Reload(*next)
	return nil
}
