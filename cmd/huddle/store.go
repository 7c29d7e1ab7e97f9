package main

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/spf13/cobra"

	"huddle/internal/config/brainconfig"
	"huddle/internal/console"
	"huddle/internal/input"
	"huddle/internal/service"
	"huddle/internal/setup"
	"huddle/internal/store"
)

func newStoreCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:     "store",
		Short:   "Work on a stopped brain's state",
		Example: "  huddle store copy --to etcd",
		Args:    cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return input.Errorf("say what to do, as in 'huddle store copy --to etcd'")
		},
	}
	cmd.AddCommand(newStoreCopyCommand())
	return cmd
}

func newStoreCopyCommand() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "copy --to etcd|file",
		Short: "Copy a brain's state from its file to etcd, or back",
		Long: "Copy all that a brain has stored between the file in its state_dir and the etcd of its [etcd] section.\n" +
			"Stop every brain first. The target must be empty, and the source keeps its state.",
		Example: "  sudo huddle store copy --to etcd\n  huddle store copy --config brain.toml --to file",
		Args:    cobra.NoArgs,
	}
	path := cmd.Flags().String("config", filepath.Join(setup.SystemDir, "brain.toml"), "the brain's config `file`")
	to := cmd.Flags().String("to", "", "the `store` to copy to: etcd or file")
	asJSON := cmd.Flags().Bool("json", false, "print JSON")
	_ = cmd.MarkFlagRequired("to")
	cmd.RunE = func(cmd *cobra.Command, _ []string) error {
		if *to != brainconfig.StoreEtcd && *to != brainconfig.StoreFile {
			return input.Errorf("--to is %q; it must be %s or %s", *to, brainconfig.StoreEtcd, brainconfig.StoreFile)
		}
		brain, err := brainconfig.Load(*path, true)
		if err != nil {
			return err
		}
		source, err := store.OpenEtcd(brain.Etcd, service.NewLogger(cmd.ErrOrStderr(), slog.LevelInfo))
		if err != nil {
			return input.Errorf("%s: %w", *path, err)
		}
		defer source.Close()
		if _, err := os.Stat(brain.StorePath()); err != nil && *to == brainconfig.StoreEtcd {
			return input.Errorf("there is no state to copy: %w", err)
		}
		target, err := store.OpenFile(brain.StorePath())
		if err != nil {
			return err
		}
		defer target.Close()
		if *to == brainconfig.StoreEtcd {
			source, target = target, source
		}
		copied, err := store.Copy(cmd.Context(), source, target)
		if err != nil {
			return err
		}
		if *asJSON {
			return console.JSON(cmd.OutOrStdout(), copied)
		}
		_, err = fmt.Fprintf(cmd.OutOrStdout(), "Copied and read back %d records and a checkpoint of %d bytes.\nSet store = %q for every brain, then start them.\n",
			copied.Records, copied.CheckpointBytes, *to)
		return err
	}
	return cmd
}
