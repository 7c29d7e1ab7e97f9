package main

import (
	"github.com/spf13/cobra"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/console"
)

func newExplainCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain VM",
		Short: "Say why a VM is where it is",
		Long: "Show a VM's top peers, the host where it would be best off, and why it is not there.\n" +
			"VM is its name or its UUID.",
		Example: "  huddle explain db-1",
		Args:    oneName("VM"),
	}
	flags := addAskingFlags(cmd)
	cmd.RunE = func(cmd *cobra.Command, args []string) error {
		return question[api.Explanation]{
			ask:   about(args[0], (*client.Client).Explain),
			print: (*console.Printer).Explanation,
		}.put(cmd, flags)
	}
	return cmd
}
