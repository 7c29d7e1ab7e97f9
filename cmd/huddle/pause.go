package main

import (
	"github.com/spf13/cobra"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/console"
)

func newPauseCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pause",
		Short: "Start no more moves",
		Long: "Start no more moves until 'huddle resume', also after a restart of the brain.\n" +
			"Migrations under way go on, and traffic is still counted.",
		Example: "  huddle pause",
		Args:    cobra.NoArgs,
	}
	flags := addAskingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return question[api.Pausing]{ask: (*client.Client).Pause, print: (*console.Printer).Pausing}.put(cmd, flags)
	}
	return cmd
}

func newResumeCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "resume",
		Short:   "Let moves start again",
		Long:    "End a pause, whether it came from 'huddle pause' or from a run of failed migrations.",
		Example: "  huddle resume",
		Args:    cobra.NoArgs,
	}
	flags := addAskingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		return question[api.Pausing]{ask: (*client.Client).Resume, print: (*console.Printer).Pausing, withHolds: true}.put(cmd, flags)
	}
	return cmd
}
