package main

import (
	"cmp"
	"context"
	"os"

	"github.com/spf13/cobra"

	"huddle/internal/api"
	"huddle/internal/api/client"
	"huddle/internal/config/brainconfig"
	"huddle/internal/console"
	"huddle/internal/input"
)

// asking holds the flags of every command that talks to a running brain.
type asking struct {
	target client.Target
	config string
	json   bool
}

func addAskingFlags(cmd *cobra.Command) *asking {
	a, flags := &asking{}, cmd.Flags()
	flags.StringVar(&a.target.Socket, "socket", "", "the brain's Unix socket, a `PATH` (default $HUDDLE_SOCKET, or "+api.DefaultSocket+")")
	flags.StringVar(&a.config, "config", "", "reach the brain that has this config `FILE`")
	flags.StringVar(&a.target.URL, "url", "", "reach the brain over TCP at `URL` (default $HUDDLE_URL)")
	flags.StringVar(&a.target.TokenFile, "token-file", "", "`FILE` with the token for --url (default $HUDDLE_TOKEN_FILE)")
	flags.StringVar(&a.target.CAFile, "ca-file", "", "`FILE` with the CA to trust for --url (default $HUDDLE_CA_FILE)")
	flags.BoolVar(&a.json, "json", false, "print JSON")
	cmd.MarkFlagsMutuallyExclusive("socket", "config", "url")
	return a
}

// connect finds the brain: by a flag, else by the environment, else where an installed one listens.
func (a *asking) connect(cmd *cobra.Command) (*client.Client, error) {
	// An unset shell variable must not send an order to whichever brain is the default.
	for _, name := range []string{"socket", "config", "url"} {
		if flag := cmd.Flags().Lookup(name); flag.Changed && flag.Value.String() == "" {
			return nil, input.Errorf("--%s is empty", name)
		}
	}
	target := a.target
	if a.config != "" {
		section, err := brainconfig.LoadAPI(a.config)
		if err != nil {
			return nil, err
		}
		if target, err = target.Of(section); err != nil {
			return nil, input.Errorf("%s: %w", a.config, err)
		}
	} else if target.Socket == "" && target.URL == "" {
		target.Socket, target.URL = os.Getenv("HUDDLE_SOCKET"), os.Getenv("HUDDLE_URL")
		if target.Socket != "" && target.URL != "" {
			return nil, input.Errorf("both HUDDLE_SOCKET and HUDDLE_URL are set; unset one, or choose with --socket or --url")
		}
	}
	if target.URL == "" && (target.TokenFile != "" || target.CAFile != "") {
		return nil, input.Errorf("--token-file and --ca-file go with --url; a socket needs neither")
	}
	target.Socket = cmp.Or(target.Socket, api.DefaultSocket)
	target.TokenFile = cmp.Or(target.TokenFile, os.Getenv("HUDDLE_TOKEN_FILE"))
	target.CAFile = cmp.Or(target.CAFile, os.Getenv("HUDDLE_CA_FILE"))
	return client.New(target)
}

// question is one request to a brain, and the wording of its answer.
type question[T any] struct {
	ask   func(*client.Client, context.Context) (T, error)
	print func(*console.Printer, T)
	// withHolds adds what keeps moves from starting, for an answer that suggests that they will.
	withHolds bool
}

func (q question[T]) put(cmd *cobra.Command, a *asking) error {
	brain, err := a.connect(cmd)
	if err != nil {
		return err
	}
	answer, err := q.ask(brain, cmd.Context())
	if err != nil {
		return err
	}
	if a.json {
		return console.JSON(cmd.OutOrStdout(), answer)
	}
	printer := console.New(cmd.OutOrStdout())
	q.print(printer, answer)
	if q.withHolds {
		// The request itself has succeeded, so a failure here must not fail the command.
		if status, err := brain.Status(cmd.Context()); err == nil {
			printer.Holds(status.Holds)
		}
	}
	return printer.Err()
}

// about binds the argument of a request that takes one.
func about[Arg, T any](arg Arg, ask func(*client.Client, context.Context, Arg) (T, error)) func(*client.Client, context.Context) (T, error) {
	return func(brain *client.Client, ctx context.Context) (T, error) { return ask(brain, ctx, arg) }
}

func oneName(kind string) cobra.PositionalArgs {
	return func(_ *cobra.Command, args []string) error {
		if len(args) != 1 || args[0] == "" {
			return input.Errorf("name one %s", kind)
		}
		return nil
	}
}
