package main

import (
	"github.com/spf13/cobra"
	"github.com/spf13/cobra/doc"

	"huddle/internal/release"
)

// newManualCommand is for `make install` and `make package`.
func newManualCommand() *cobra.Command {
	return &cobra.Command{
		Use:     "manual DIR",
		Short:   "Write the man pages into a folder",
		Example: "  huddle manual /usr/local/share/man/man1",
		Hidden:  true,
		Args:    cobra.ExactArgs(1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cmd.Root().DisableAutoGenTag = true
			header := &doc.GenManHeader{Section: "1", Source: "Huddle " + release.Version, Manual: "Huddle manual"}
			return doc.GenManTree(cmd.Root(), header, args[0])
		},
	}
}
