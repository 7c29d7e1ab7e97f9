package main

import (
	"os"
	"runtime"
	"runtime/debug"
	"strings"

	"github.com/spf13/cobra"

	"huddle/internal/clusterfile"
	"huddle/internal/input"
	"huddle/internal/replay"
	"huddle/internal/units"
)

func newReplayCommand() *cobra.Command {
	job := replay.Job{Interval: replay.DefaultInterval}
	cmd := &cobra.Command{
		Use:   "replay TRACE",
		Short: "Run policies over recorded traffic, and compare their costs",
		Long: "Replay shows what each policy would have done, and what it would have cost: the bytes between\n" +
			"hosts plus the bytes of its moves. It touches no VM.\n\n" +
			"TRACE is CSV with the columns time, src, dst and bytes, or a pcap or pcapng file, plain or gzip;\n" +
			"a directory in which a brain has recorded; or - for standard input.",
		Example: "  huddle replay week.csv.gz --cluster cluster.toml --policy static,crep,adaptive --plot cost.svg\n" +
			"  huddle replay flows.csv --cores 8 --spare-cores 9 --move-cost 4GiB --interval 5m --json\n" +
			"  huddle replay bridge.pcap --cluster cluster.toml --policy adaptive --moves moves.csv",
		Args: func(_ *cobra.Command, args []string) error {
			if len(args) != 1 {
				return input.Errorf("replay takes one TRACE, and was given %d", len(args))
			}
			return nil
		},
		RunE: func(cmd *cobra.Command, args []string) error {
			job.Trace, job.Stdout, job.Stderr = args[0], cmd.OutOrStdout(), cmd.ErrOrStderr()
			foldNames(job.Policies)
			if err := checkReplayFlags(&job, cmd.Flags().Changed); err != nil {
				return err
			}
			delayFirstCollection()
			return job.Run(cmd.Context())
		},
	}
	flags := cmd.Flags()
	flags.SortFlags = false
	flags.StringVar(&job.Cluster, "cluster", "", "cluster `file` with the hosts, the VMs, where they start and the rules")
	flags.IntVar((*int)(&job.Cores), "cores", 0, "with no --cluster, deal the trace's VMs over hosts of `K` cores")
	flags.IntVar((*int)(&job.SpareCores), "spare-cores", 0, "give each of those hosts `S` spare cores")
	flags.StringSliceVar(&job.Policies, "policy", []string{"static", "crep", "adaptive"}, "`policies` to compare, of "+strings.Join(replay.Policies(), ", "))
	flags.Var((*units.Size)(&job.MoveCost), "move-cost", "cost of every move (default: the VM's memory)")
	flags.Var((*units.Duration)(&job.Interval), "interval", "time between decisions; 0 decides at every row")
	flags.BoolVar(&job.JSON, "json", false, "print a line of JSON for each policy")
	flags.StringVar(&job.Moves, "moves", "", "write the moves to this CSV `file`")
	flags.StringVar(&job.Plot, "plot", "", "draw cost over time in this SVG `file`")
	addTraceFlags(cmd, &job.Reading)
	return cmd
}

// foldNames lets a list be typed as "CREP, DET".
func foldNames(names []string) {
	for i, name := range names {
		names[i] = strings.ToLower(strings.TrimSpace(name))
	}
}

// delayFirstCollection lets a small replay end with no garbage collection, which would be a tenth of
// its time. After the first one, the collector keeps its usual pace.
func delayFirstCollection() {
	if os.Getenv("GOGC") == "" {
		runtime.AddCleanup(new(*byte), func(usual int) { debug.SetGCPercent(usual) }, debug.SetGCPercent(300))
	}
}

func checkReplayFlags(job *replay.Job, given func(flag string) bool) error {
	switch dealing := job.Cluster == ""; {
	case !dealing && (given("cores") || given("spare-cores")):
		return input.Errorf("--cores and --spare-cores make up a cluster, so they cannot go with --cluster")
	case dealing && !given("cores"):
		return input.Errorf("give --cluster FILE, or --cores K to deal the trace's VMs over hosts")
	case dealing && (job.Cores < 1 || job.Cores > clusterfile.MaxCores):
		return input.Errorf("--cores must be from 1 to %d, not %d", clusterfile.MaxCores, job.Cores)
	case job.SpareCores < 0 || job.SpareCores > clusterfile.MaxCores:
		return input.Errorf("--spare-cores must be from 0 to %d, not %d", clusterfile.MaxCores, job.SpareCores)
	case given("move-cost") && job.MoveCost == 0:
		return input.Errorf("--move-cost must be at least 1 byte")
	default:
		return nil
	}
}
