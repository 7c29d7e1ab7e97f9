package agent

import (
	"context"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"huddle/capture"
	"huddle/internal/config/agentconfig"
	"huddle/internal/gossip"
	"huddle/internal/release"
	"huddle/internal/service"
	"huddle/internal/wire"
	"huddle/migrate/fake"
	"huddle/migrate/libvirt"
)

// Serve runs an agent as a service, from a config file, until ctx ends. SIGHUP reads the file again.
func Serve(ctx context.Context, configPath string, logTo io.Writer) error {
	var level slog.LevelVar
	log := service.NewLogger(logTo, &level)
	unit := service.New(log)
	settings, err := load(ctx, configPath, nil)
	if err != nil {
		return err
	}
	level.Set(settings.LogLevel)

	options := Options{Config: *settings.Config, Log: log}
	if err := options.openHost(); err != nil {
		return err
	}
	defer options.Hypervisor.Close()
	defer options.Engine.Close()
	if settings.Driver != agentconfig.DriverFake {
		economise(options.Engine)
	}
	node, err := gossip.Start(gossip.Options{
		Config: settings.Gossip, Log: log,
		Meta: wire.Meta{Role: wire.Agent, Name: settings.Name, MigrationAddress: settings.Migration.Address},
	})
	if err != nil {
		return err
	}
	defer node.Close()
	options.Network, options.Progress = node, unit.Watch("reporting", stallLimit)
	a := New(options)
	if settings.Metrics.Listen != "" {
		server, err := a.listen(settings.Metrics.Listen)
		if err != nil {
			return err
		}
		defer server.Close()
	}
	log.Info("agent started", "name", settings.Name, "version", release.Version, "driver", settings.Driver, "engine", options.Engine.Name())

	var reloads sync.WaitGroup
	defer reloads.Wait()
	reloads.Go(func() {
		unit.Run(ctx, func() error {
			next, err := load(ctx, configPath, settings.Config)
			if err != nil {
				return err
			}
			ofGossip, err := node.Reload(next.Gossip)
			if err != nil {
				return err
			}
			if fixed := slices.Concat(next.needRestart, ofGossip); len(fixed) > 0 {
				log.Warn("these settings change only at a restart", "keys", strings.Join(fixed, ", "))
			}
			level.Set(next.LogLevel)
			select {
			case a.configs <- *next.Config:
			case <-ctx.Done():
			}
			return nil
		})
	})
	a.Run(ctx)
	log.Info("agent stopped; any migration under way goes on")
	return nil
}

type loaded struct {
	*agentconfig.Config
	needRestart []string
}

// load reads the config. If an agent is running, what it cannot change stays as it is.
func load(ctx context.Context, path string, running *agentconfig.Config) (loaded, error) {
	settings, err := agentconfig.Load(path)
	if err != nil {
		return loaded{}, err
	}
	var needRestart []string
	if running != nil {
		needRestart = settings.KeepFixed(running)
	}
	settings.Migration.Address, err = settings.MigrationAddress(ctx)
	return loaded{settings, needRestart}, err
}

func (o *Options) openHost() (err error) {
	if o.Config.Driver == agentconfig.DriverFake {
		driver := fake.Dial(o.Config.Fake.Socket, o.Config.Name)
		o.Hypervisor, o.Engine = driver, capture.FromSources(func(device string) (capture.Source, error) { return driver.OpenTap(device) })
		return nil
	}
	if o.Engine, o.Fallback, err = capture.Open(o.Config.Capture.Engine); err != nil {
		return err
	}
	if o.Fallback != "" {
		o.Log.Warn("counting with gopacket, which takes more CPU than eBPF", "why", o.Fallback)
	}
	o.Hypervisor = libvirt.New(o.Config.Libvirt)
	return nil
}

func (a *Agent) listen(address string) (*http.Server, error) {
	listener, err := net.Listen("tcp", address)
	if err != nil {
		return nil, fmt.Errorf("metrics.listen: %w", err)
	}
	const patience = 10 * time.Second
	server := &http.Server{
		Handler: a.routes(), ReadTimeout: patience, WriteTimeout: patience, IdleTimeout: 2 * time.Minute, MaxHeaderBytes: 16 << 10,
		ErrorLog: slog.NewLogLogger(a.log.Handler(), slog.LevelDebug),
	}
	a.log.Info("serving /metrics and /healthz", "address", listener.Addr())
	go func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			a.log.Error("metrics are no longer served", "error", err)
		}
	}()
	return server, nil
}
