package main

import (
	"github.com/spf13/cobra"

	"huddle/internal/brainservice"
)

func newBrainCommand() *cobra.Command {
	var options brainservice.Options
	cmd := &cobra.Command{
		Use:   "brain",
		Short: "Run the brain, which plans the moves",
		Long: "The brain builds the cluster from the agents' reports, and prints a line for each move that it\n" +
			"plans. It moves nothing until its config sets mode to \"approve\" or \"automatic\".\n" +
			"SIGHUP reloads the config.",
		Example: "  huddle brain --config /etc/huddle/brain.toml --dry-run",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			options.Out, options.Log = cmd.OutOrStdout(), cmd.ErrOrStderr()
			return brainservice.Run(cmd.Context(), options)
		},
	}
	cmd.Flags().StringVar(&options.ConfigPath, "config", "/etc/huddle/brain.toml", "the config `FILE`")
	cmd.Flags().BoolVar(&options.DryRun, "dry-run", false, "move nothing, whatever the config says")
	return cmd
}
