package main

import (
	"github.com/spf13/cobra"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/console"
)

func newStatusCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "status",
		Short: "Show the hosts, the traffic, and anything that needs attention",
		Long: "Show the brain's mode and policy, the traffic between VMs, what holds moves back, alerts and hosts.\n" +
			"Of a large cluster, only the hosts that need attention are listed.",
		Example: "  huddle status\n  huddle status --url https://brain1:7980 --token-file api.token\n" +
			"  huddle status --cluster-file > cluster.toml",
		Args: cobra.NoArgs,
	}
	flags := addAskingFlags(cmd)
	all := cmd.Flags().Bool("all", false, "list every host and alert")
	clusterFile := cmd.Flags().Bool("cluster-file", false, "print the cluster file that matches the recorded trace, for 'huddle replay'")
	cmd.MarkFlagsMutuallyExclusive("cluster-file", "json")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *clusterFile {
			return printClusterFile(cmd, flags)
		}
		return question[api.Status]{
			ask:   (*client.Client).Status,
			print: func(p *console.Printer, status api.Status) { p.Status(status, *all) },
		}.put(cmd, flags)
	}
	return cmd
}

func printClusterFile(cmd *cobra.Command, flags *asking) error {
	brain, err := flags.connect(cmd)
	if err != nil {
		return err
	}
	file, err := brain.ClusterFile(cmd.Context())
	if err != nil {
		return err
	}
	_, err = cmd.OutOrStdout().Write(file)
	return err
}
