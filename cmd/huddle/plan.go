package main

import (
	"time"

	"github.com/spf13/cobra"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/console"
)

func newPlanCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "plan",
		Short: "Show the planned moves, with their reasons and costs",
		Long: "Show the moves that lead from the real placement to the one that the policy wants, in an order in\n" +
			"which they can run: what each saves, what it costs, and when it has paid back.",
		Example: "  huddle plan\n  huddle plan --json",
		Args:    cobra.NoArgs,
	}
	flags := addAskingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return question[api.Plan]{
			ask:       (*client.Client).Plan,
			print:     func(p *console.Printer, plan api.Plan) { p.Plan(plan, time.Now()) },
			withHolds: true,
		}.put(cmd, flags)
	}
	return cmd
}
