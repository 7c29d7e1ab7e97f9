package main

import (
	"cmp"
	"context"
	"log/slog"
	"math"
	"time"

	"github.com/spf13/cobra"

	"huddle/hwmodel"
	"huddle/internal/clusterfile"
	"huddle/internal/fake/protocol"
	"huddle/internal/input"
	"huddle/internal/mock"
	"huddle/internal/service"
	"huddle/internal/trace"
	"huddle/internal/units"
)

func newMockCommand() *cobra.Command {
	var (
		options                mock.Options
		clusterPath, tracePath string
		reading                trace.Options
		migrationTime          = units.Duration(time.Second)
	)
	cmd := &cobra.Command{
		Use:   "mock --cluster FILE [--trace FILE]",
		Short: "Serve a pretend cluster to agents with driver = \"fake\"",
		Long: "Mock stands in for the hypervisors of a whole cluster, so that you can try your own agent and\n" +
			"brain configs with no libvirt and no root. Start an agent for each host of the cluster file,\n" +
			"with that host's name and driver = \"fake\". The guests send the trace's traffic.\n" +
			"Each migration that ends is printed. It runs until it is interrupted.",
		Example: "  huddle mock --cluster cluster.toml --trace trace.csv --loop\n" +
			"  huddle mock --cluster cluster.toml --trace day.csv.gz --speed 600 --fail-rate 0.25",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) (err error) {
			options.MigrationTime, options.Socket = migrationTime.Duration(), cmp.Or(options.Socket, protocol.DefaultSocket())
			if err := checkMockOptions(options); err != nil {
				return err
			}
			if options.Model, err = clusterfile.Load(clusterPath); err != nil {
				return err
			}
			log := service.NewLogger(cmd.ErrOrStderr(), slog.LevelInfo)
			if tracePath != "" {
				if options.Traffic, err = loadTraffic(cmd.Context(), tracePath, options.Model, reading, log); err != nil {
					return err
				}
			}
			return mock.Run(cmd.Context(), options, cmd.OutOrStdout(), log)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&clusterPath, "cluster", "", "the hosts and their VMs, as a cluster `file`")
	flags.StringVar(&tracePath, "trace", "", "the traffic that the guests send, as a trace `file`")
	flags.Float64Var(&options.Speed, "speed", 1, "play the trace this many `times` as fast")
	flags.BoolVar(&options.Loop, "loop", false, "start the trace again when it ends")
	flags.Float64Var(&options.FailRate, "fail-rate", 0, "the `share` of migrations that fail, from 0 to 1")
	flags.Var(&migrationTime, "migration-time", "how long a migration takes")
	flags.StringVar(&options.Socket, "socket", "", "the `path` to serve on (default $TMPDIR/huddle-mock-UID.sock, where agents look)")
	addTraceFlags(cmd, &reading)
	_ = cmd.MarkFlagRequired("cluster")
	return cmd
}

func checkMockOptions(options mock.Options) error {
	switch {
	case math.IsNaN(options.FailRate) || options.FailRate < 0 || options.FailRate > 1:
		return input.Errorf("--fail-rate is %v; it must be from 0 to 1", options.FailRate)
	case math.IsNaN(options.Speed) || options.Speed <= 0:
		return input.Errorf("--speed is %v; it must be more than 0", options.Speed)
	case options.MigrationTime <= 0:
		return input.Errorf("--migration-time must be more than 0")
	}
	return nil
}

func loadTraffic(ctx context.Context, path string, model *hwmodel.Cluster, reading trace.Options, log *slog.Logger) (*mock.Traffic, error) {
	reading.Cluster = model
	reader, err := trace.Open(path, reading)
	if err != nil {
		return nil, err
	}
	defer reader.Close()
	traffic, err := mock.ReadTraffic(ctx, reader, model)
	for _, warning := range reader.Warnings() {
		log.Warn(warning)
	}
	return traffic, err
}
