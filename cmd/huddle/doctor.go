package main

import (
	"errors"
	"fmt"
	"slices"

	"github.com/spf13/cobra"

	"huddle/internal/console"
	"huddle/internal/doctor"
	"huddle/internal/input"
	"huddle/internal/setup"
)

func newDoctorCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "doctor",
		Short: "Check this host, and say how to mend what is wrong",
		Long: "Check the configs, libvirt, the right to capture, shared storage, gossip with the peers, the migration\n" +
			"path to each, and the brain. Run as root, it checks with the services' own users and capabilities.\n" +
			"It changes nothing. It exits with 1 if a check fails, and with 2 if a config is wrong.",
		Example: "  sudo huddle doctor\n  huddle doctor --config agent.toml --only config,gossip --json",
		Args:    cobra.NoArgs,
	}
	dir := cmd.Flags().String("dir", setup.SystemDir, "check the agent.toml and brain.toml in this `folder`")
	configs := cmd.Flags().StringArray("config", nil, "check this `file`, an agent's or a brain's")
	only := cmd.Flags().StringSlice("only", nil, fmt.Sprint("make only these `checks`, of ", doctor.Checks))
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	cmd.MarkFlagsMutuallyExclusive("dir", "config")
	cmd.RunE = func(cmd *cobra.Command, _ []string) (err error) {
		options := doctor.Options{Configs: *configs}
		if len(options.Configs) == 0 {
			options.Configs = doctor.ConfigsIn(*dir)
		}
		for _, name := range *only {
			if !slices.Contains(doctor.Checks, doctor.Check(name)) {
				return input.Errorf("--only: %q is none of %v", name, doctor.Checks)
			}
			options.Only = append(options.Only, doctor.Check(name))
		}
		report := doctor.Run(cmd.Context(), options)
		if err := cmd.Context().Err(); err != nil {
			return err
		}
		if *asJSON {
			err = console.JSON(cmd.OutOrStdout(), report)
		} else {
			err = report.Write(cmd.OutOrStdout())
		}
		switch failures := report.Failures(); {
		case err != nil || report.OK:
			return err
		case slices.Contains(failures, doctor.Config):
			return input.Wrong(errors.New("the config cannot be used"))
		default:
			return errors.New("not every check passed")
		}
	}
	return cmd
}
