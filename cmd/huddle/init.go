package main

import (
	"fmt"

	"github.com/spf13/cobra"

	"huddle/internal/setup"
)

func newInitCommand() *cobra.Command {
	var options setup.Options
	cmd := &cobra.Command{
		Use:   "init",
		Short: "Write the keys and commented configs of a new cluster",
		Long: "Write the keys and commented configs of a new cluster, and print what to do on each host.\n" +
			"Run it once, on the host that is to run the brain. It never replaces a file.\n" +
			"In any other folder than " + setup.SystemDir + " it needs no root, and state is kept in that folder too.",
		Example: "  sudo huddle init\n  huddle init --dir trial --address kvm1.example.com",
		Args:    cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			cluster, err := setup.Init(options)
			if err != nil {
				return err
			}
			_, err = fmt.Fprint(cmd.OutOrStdout(), cluster.Advice())
			return err
		},
	}
	cmd.Flags().StringVar(&options.Dir, "dir", setup.SystemDir, "write into this `folder`")
	cmd.Flags().StringVar(&options.Address, "address", "", "the `name or IP` at which other hosts reach this one (default: that of the default route)")
	return cmd
}
