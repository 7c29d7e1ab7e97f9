package main

import (
	"github.com/spf13/cobra"

	"huddle/internal/input"
	"huddle/internal/trace"
	"huddle/internal/units"
)

// addTraceFlags is for every command that reads a trace, since the reader's errors name these flags.
func addTraceFlags(cmd *cobra.Command, reading *trace.Options) {
	flags := cmd.Flags()
	flags.BoolVar(&reading.SkipUnknown, "skip-unknown", false, "leave out, and count, rows that name a VM that is not in the cluster")
	flags.Var(&reading.DateOrder, "date-order", "how to read 01/02/2024, if no date in the trace tells")
	flags.Var(&reading.DecimalMark, "decimal-mark", "how to read 1,234, if no number in the trace tells")
	flags.Var((*units.Duration)(&reading.TimeUnit), "time-unit", "what a time that is a number counts, such as 1ms or 1d (default 1s)")
	flags.Lookup("time-unit").DefValue = ""
	cmd.PreRunE = func(*cobra.Command, []string) error {
		if flags.Changed("time-unit") && reading.TimeUnit == 0 {
			return input.Errorf("--time-unit must be more than 0")
		}
		return nil
	}
}
