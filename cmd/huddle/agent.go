package main

import (
	"github.com/spf13/cobra"

	"huddle/agent"
)

func newAgentCommand() *cobra.Command {
	var configPath string
	cmd := &cobra.Command{
		Use:   "agent",
		Short: "Run on a KVM host: count its VMs' traffic, report it, and carry out moves",
		Long: "The agent counts the bytes that this host's VMs send to other VMs, reports them to the brain,\n" +
			"and live-migrates a VM when the brain sends a signed order. It waits for a libvirtd or a brain\n" +
			"that is not there yet. SIGHUP reloads the config and the keys. Stopping it disturbs no VM,\n" +
			"and no migration under way.",
		Example: "  huddle agent --config /etc/huddle/agent.toml",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return agent.Serve(cmd.Context(), configPath, cmd.ErrOrStderr())
		},
	}
	cmd.Flags().StringVar(&configPath, "config", "/etc/huddle/agent.toml", "the config `file`")
	return cmd
}
