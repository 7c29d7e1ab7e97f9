package main

import (
	"github.com/spf13/cobra"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/console"
	"huddle/internal/input"
)

func newApproveCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "approve [PLAN]",
		Short: "Start the plan that waits for approval",
		Long: "Check the waiting plan again, and start it. PLAN is the ID that 'huddle plan' prints; with it,\n" +
			"the approval fails if the plan has changed since you read it.",
		Example: "  huddle approve\n  huddle approve 7f3a9c",
		Args:    cobra.MaximumNArgs(1),
	}
	flags := addAskingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		planID := ""
		if len(args) == 1 {
			if planID = args[0]; planID == "" {
				return input.Errorf("the plan's ID is empty; leave it out to approve whatever waits")
			}
		}
		return question[api.Plan]{
			ask:       about(planID, (*client.Client).Approve),
			print:     (*console.Printer).Approved,
			withHolds: true,
		}.put(cmd, flags)
	}
	return cmd
}
