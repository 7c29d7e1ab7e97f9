package main

import (
	"github.com/spf13/cobra"

	"huddle/internal/release"
)

func newRoot() *cobra.Command {
	root := &cobra.Command{
		Use:   "huddle",
		Short: "Move VMs that talk to each other onto the same KVM host",
		Long: "Huddle moves virtual machines that talk to each other onto the same KVM host, so that\n" +
			"their traffic stays off the network, and only when the saving pays for the move.",
		Example:       "  huddle demo",
		Version:       release.Version,
		SilenceUsage:  true,
		SilenceErrors: true,
	}
	root.SetVersionTemplate("huddle {{.Version}}\n")
	addGroup(root, "Try it:", []*cobra.Command{
		newDemoCommand(),
		newReplayCommand(),
		newMockCommand(),
		newAdversaryCommand(),
	})

	addGroup(root, "Run it:", []*cobra.Command{
		newAgentCommand(),
		newBrainCommand(),
	})

	addGroup(root, "Ask and steer a running brain:", []*cobra.Command{
		newStatusCommand(), newPlanCommand(), newHistoryCommand(), newExplainCommand(), newApproveCommand(),
		newPauseCommand(), newResumeCommand(), newDrainCommand(), newUndrainCommand(),
	})

	addGroup(root, "Set up and check:", []*cobra.Command{
		newCaptureCommand(),
		newInitCommand(), newDoctorCommand(), newStoreCommand(),
		newVersionCommand(),
		newManualCommand(),
	})
	return root
}

func addGroup(root *cobra.Command, title string, commands []*cobra.Command) {
	root.AddGroup(&cobra.Group{ID: title, Title: title})
	for _, cmd := range commands {
		cmd.GroupID = title
		root.AddCommand(cmd)
	}
}
