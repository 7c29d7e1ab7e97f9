package main

import (
	"github.com/spf13/cobra"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/console"
	"huddle/internal/input"
)

func newHistoryCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "history",
		Short:   "Show the moves that have ended, with their predicted and actual cost",
		Example: "  huddle history\n  huddle history --limit 1000 --json",
		Args:    cobra.NoArgs,
	}
	flags := addAskingFlags(cmd)
	limit := cmd.Flags().Int("limit", api.DefaultHistory, "show the newest `N` moves")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *limit < 1 || *limit > api.MaxHistory {
			return input.Errorf("--limit is %d, and must be from 1 to %d", *limit, api.MaxHistory)
		}
		return question[[]api.Move]{
			ask:   about(*limit, (*client.Client).History),
			print: (*console.Printer).History,
		}.put(cmd, flags)
	}
	return cmd
}
