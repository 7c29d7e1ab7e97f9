package main

import (
	"context"

	"github.com/spf13/cobra"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/console"
)

func newDrainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "drain HOST",
		Short: "Empty a host for maintenance",
		Long: "Plan moves that empty HOST, keeping VMs that talk together, and name those that cannot leave.\n" +
			"The command returns at once. The moves run as the brain's mode allows: in a dry run, not at all.",
		Example: "  huddle drain kvm2",
		Args:    oneName("host"),
	}
	flags := addAskingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return question[api.Drain]{
			ask: func(brain *client.Client, ctx context.Context) (api.Drain, error) {
				drain, err := brain.Drain(ctx, args[0])
				if flags.json && drain.Mode == api.DryRun {
					cmd.PrintErrln("huddle: this is a dry run: nothing will move")
				}
				return drain, err
			},
			print:     (*console.Printer).Drain,
			withHolds: true,
		}.put(cmd, flags)
	}
	return cmd
}

func newUndrainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "undrain HOST",
		Short:   "Let a drained host take VMs again",
		Example: "  huddle undrain kvm2",
		Args:    oneName("host"),
	}
	flags := addAskingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return question[api.Undrained]{
			ask:   about(args[0], (*client.Client).Undrain),
			print: (*console.Printer).Undrained,
		}.put(cmd, flags)
	}
	return cmd
}
