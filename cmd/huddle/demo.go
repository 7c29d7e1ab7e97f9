package main

import (
	"log/slog"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"huddle/brain/policies"
	"huddle/internal/api"
	"huddle/internal/clusterfile"
	"huddle/internal/config/brainconfig"
	"huddle/internal/demo"
	"huddle/internal/input"
	"huddle/internal/service"
	"huddle/internal/trace"
	"huddle/internal/units"
)

type demoFlags struct {
	demo.Options
	cluster, trace         string
	reading                trace.Options
	moveCost               units.Size
	duration               units.Duration
	dryRun, serve, approve bool
	port                   uint16
}

func newDemoCommand() *cobra.Command {
	f := demoFlags{duration: units.Duration(demo.DefaultDuration)}
	cmd := &cobra.Command{
		Use:   "demo",
		Short: "Watch Huddle work on a pretend cluster, in 20 seconds",
		Long: "Demo runs a mock hypervisor, an agent for each host and a brain in one process, over loopback.\n" +
			"It needs no root, libvirt or network. It shows the placement before, each move with its reason,\n" +
			"the placement after, and the fall in traffic between hosts.\n\n" +
			"The trace is played over --duration, whatever its own span, and the brain's intervals, limits\n" +
			"and cooldowns shrink to suit. It takes longer if the brain cannot keep up. Rates and times to\n" +
			"pay back are by the demo's own clock.",
		Example: "  huddle demo\n" +
			"  huddle demo --serve --approve\n" +
			"  huddle demo --cluster cluster.toml --trace day.csv.gz --policy crep --duration 1m --json",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			if err := f.settle(cmd); err != nil {
				return err
			}
			return demo.Run(cmd.Context(), f.Options)
		},
	}
	flags := cmd.Flags()
	flags.StringVar(&f.cluster, "cluster", "", "your own hosts and VMs, as a cluster `file`")
	flags.StringVar(&f.trace, "trace", "", "the traffic of your own cluster, as a trace `file`")
	flags.StringVar(&f.Policy, "policy", brainconfig.Default().Policy, "the `policy`: "+strings.Join(policies.Names(), ", "))
	flags.Var(&f.moveCost, "move-cost", "the cost of moving any VM (default: its memory)")
	flags.Var(&f.duration, "duration", "how long the trace takes to play")
	flags.BoolVar(&f.dryRun, "dry-run", false, "plan the moves, but make none")
	flags.Float64Var(&f.FailRate, "fail-rate", 0, "the `share` of migrations that the mock fails, from 0 to 1")
	flags.BoolVar(&f.JSON, "json", false, "print only the result, as JSON")
	flags.BoolVar(&f.serve, "serve", false, "serve the brain's page on loopback, and repeat the trace until interrupted")
	flags.BoolVar(&f.approve, "approve", false, "with --serve, let each plan wait for your approval")
	flags.Uint16Var(&f.port, "port", 0, "with --serve, the page's `port` (default: any that is free)")
	addTraceFlags(cmd, &f.reading)
	cmd.MarkFlagsRequiredTogether("cluster", "trace")
	cmd.MarkFlagsMutuallyExclusive("dry-run", "approve")
	return cmd
}

// settle turns the flags into options, and loads the files.
func (f *demoFlags) settle(cmd *cobra.Command) (err error) {
	f.Out, f.Log, f.MoveCost, f.Duration, f.Mode = cmd.OutOrStdout(), cmd.ErrOrStderr(), f.moveCost.Bytes(), f.duration.Duration(), api.Automatic
	switch {
	case cmd.Flags().Changed("move-cost") && f.moveCost == 0:
		return input.Errorf("--move-cost must be at least 1 byte")
	case !f.serve && (f.approve || f.port != 0):
		return input.Errorf("--approve and --port need --serve")
	case f.dryRun:
		f.Mode = api.DryRun
	case f.approve:
		f.Mode = api.Approve
	}
	if f.serve {
		f.Listen = "127.0.0.1:" + strconv.Itoa(int(f.port))
	}
	if !cmd.Flags().Changed("cluster") {
		return nil
	}
	if f.Model, err = clusterfile.Load(f.cluster); err != nil {
		return err
	}
	f.Traffic, err = loadTraffic(cmd.Context(), f.trace, f.Model, f.reading, service.NewLogger(f.Log, slog.LevelInfo))
	return err
}
