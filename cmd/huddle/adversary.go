package main

import (
	"strings"

	"github.com/spf13/cobra"

	"huddle/brain/policies"
	"huddle/internal/adversary"
	"huddle/internal/units"
)

func newAdversaryCommand() *cobra.Command {
	var job adversary.Job
	var hosts, cores, spareCores int
	moveCost := units.Size(10)
	cmd := &cobra.Command{
		Use:   "adversary",
		Short: "Play the paper's lower bounds against a policy",
		Long: "Play the paper's lower bounds against a policy. The adversary watches where the policy puts\n" +
			"the VMs, and asks for the traffic that hurts most. It prints the policy's cost over the best\n" +
			"offline cost, beside the ratio that no deterministic policy can stay under:\n\n" +
			"  paging    k-1  on two hosts of k cores, with no spare cores\n" +
			"  ring      k    with any spare cores, as long as no host can hold all VMs\n" +
			"  matching  3    on hosts of two cores, with no spare cores\n\n" +
			"With no flags, it plays every bound against every policy that moves VMs.",
		Example: "  huddle adversary\n" +
			"  huddle adversary --bound ring --policy crep --cores 4 --save ring\n" +
			"  huddle replay ring.csv --cluster ring.toml --policy crep,det --interval 0",
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			given := func(flag string, value *int) *int {
				if cmd.Flags().Changed(flag) {
					return value
				}
				return nil
			}
			foldNames(job.Bounds)
			foldNames(job.Policies)
			job.Hosts, job.Cores, job.SpareCores = given("hosts", &hosts), given("cores", &cores), given("spare-cores", &spareCores)
			job.MoveCost, job.Stdout, job.Stderr = moveCost.Bytes(), cmd.OutOrStdout(), cmd.ErrOrStderr()
			return job.Run(cmd.Context())
		},
	}
	flags := cmd.Flags()
	flags.StringSliceVar(&job.Bounds, "bound", nil, "the bounds to play: "+strings.Join(adversary.Bounds(), ", ")+" (default all)")
	flags.StringSliceVar(&job.Policies, "policy", nil, "the policies to play against: "+strings.Join(policies.Names(), ", ")+" (default all but static)")
	flags.IntVar(&hosts, "hosts", 0, "the number of hosts (default 2; for the ring 3, or as many as its spare cores need)")
	flags.IntVar(&cores, "cores", 0, "the VMs on each host, the paper's k (default 3; 2 for matching and for greedy)")
	flags.IntVar(&spareCores, "spare-cores", 0, "the spare cores of each host (default 0; k+1 for crep on the ring)")
	flags.Var(&moveCost, "move-cost", "the cost of a move, the paper's α, where a request costs 1")
	flags.IntVar(&job.Requests, "requests", 10_000, "stop after so many requests")
	flags.BoolVar(&job.JSON, "json", false, "print a line of JSON for each game")
	flags.StringVar(&job.Save, "save", "", "write the game's trace to `NAME`.csv and its cluster to NAME.toml, for huddle replay")
	return cmd
}
