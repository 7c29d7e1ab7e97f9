package main

import (
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"huddle/capture"
	"huddle/internal/clusterfile"
	"huddle/internal/input"
	"huddle/internal/taptrace"
	"huddle/internal/units"
)

const minCaptureInterval = 10 * time.Millisecond

type captureFlags struct {
	device, vm, cluster, engine string
	macvtap                     bool
	interval                    units.Duration
}

func newCaptureCommand() *cobra.Command {
	f := captureFlags{interval: units.Duration(time.Second)}
	cmd := &cobra.Command{
		Use:   "capture --interface I --vm NAME --cluster F",
		Short: "Watch one VM's tap as an agent would, and print a trace",
		Long: "Counts what a VM sends into its tap, by the VM that each frame is for, and prints a trace that\n" +
			"'huddle replay' reads. Peers are found by the MACs in the cluster file. When interrupted, it\n" +
			"prints the last counts, and says on standard error where every other byte went.\n\n" +
			"It needs root, or CAP_BPF and CAP_NET_ADMIN for eBPF, or CAP_NET_RAW for gopacket.\n" +
			"It may run beside an agent.",
		Example: "  sudo huddle capture --interface vnet3 --vm db-1 --cluster cluster.toml > db-1.csv",
		Args:    cobra.NoArgs,
		RunE:    func(cmd *cobra.Command, _ []string) error { return f.run(cmd) },
	}
	flags := cmd.Flags()
	flags.StringVar(&f.device, "interface", "", "the VM's tap or macvtap `device`, such as vnet3")
	flags.StringVar(&f.vm, "vm", "", "the VM's `name` in the cluster file")
	flags.StringVar(&f.cluster, "cluster", "", "cluster `file` that gives each VM's mac")
	flags.StringVar(&f.engine, "engine", "auto", "`engine`: ebpf, gopacket, or auto for eBPF where it works")
	flags.BoolVar(&f.macvtap, "macvtap", false, "count what leaves the device, not what enters it (default: by the device's kind)")
	flags.Var(&f.interval, "interval", "time between rows")
	for _, required := range []string{"interface", "vm", "cluster"} {
		cobra.CheckErr(cmd.MarkFlagRequired(required))
	}
	return cmd
}

func (f *captureFlags) run(cmd *cobra.Command) error {
	if err := capture.CheckEngine(f.engine); err != nil {
		return input.Errorf("--engine: %w", err)
	}
	if f.interval.Duration() < minCaptureInterval {
		return input.Errorf("--interval must be at least %s", minCaptureInterval)
	}
	cluster, err := clusterfile.Load(f.cluster)
	if err != nil {
		return err
	}
	tracer, err := taptrace.New(cluster, f.vm, cmd.OutOrStdout(), cmd.ErrOrStderr())
	if err != nil {
		return fmt.Errorf("--vm: %w", err)
	}
	device, err := taptrace.FindDevice(f.device)
	if err != nil {
		return fmt.Errorf("--interface: %w", err)
	}
	if cmd.Flags().Changed("macvtap") {
		device.Macvtap = f.macvtap
	}
	engine, fallback, err := capture.Open(f.engine)
	if err != nil {
		return err
	}
	if fallback != "" {
		fmt.Fprintf(cmd.ErrOrStderr(), "falling back to %s: %s\n", engine.Name(), fallback)
	}
	return tracer.Run(cmd.Context(), engine, device, f.interval.Duration())
}
