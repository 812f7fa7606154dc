package cli

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/cli/demo"
	"github.com/secant-dra/secant/internal/service/api"
)

func newDemoCommand(kinds []backend.Kind) *cobra.Command {
	var once, asJSON bool
	command := &cobra.Command{
		Use:   "demo",
		Short: "See the agent at work, with no file to write",
		Long: "Demo starts an agent on loopback with two CLFs, three NACFs and two HSSs inside it. It sends\n" +
			"requests over TCP for each of the three uses, shows who was asked and why, and stays up with\n" +
			"a little traffic, for the console and the other commands. It listens on ports 3868 and 9868,\n" +
			"or on others if those are taken.",
		Args: cobra.NoArgs,
	}
	command.Flags().BoolVar(&once, "once", false, "exit after the requests, with status 1 if an answer was wrong")
	command.Flags().BoolVar(&asJSON, "json", false, "print JSON, with every AVP and every reason")
	command.RunE = func(command *cobra.Command, _ []string) error {
		// A reader that leaves early, as `head` does, must not keep the demo from removing its files.
		signal.Ignore(syscall.SIGPIPE)
		ctx := command.Context()
		logger := slog.New(slog.NewTextHandler(command.ErrOrStderr(), &slog.HandlerOptions{Level: slog.LevelWarn}))
		options := demo.Options{Kinds: kinds, Logger: logger, Listen: demo.UsualAddress}
		if !once {
			options.Admin = api.DefaultAddress
		}
		running, err := demo.Start(ctx, options)
		if err != nil {
			return err
		}
		report, err := running.Tour(ctx)
		printErr := printResult(command, asJSON, report, report.Text(!once))
		err = errors.Join(cmp.Or(err, failUnless(report.OK)), printErr)
		if err == nil && !once {
			running.KeepBusy(ctx)
		}
		return errors.Join(err, running.Stop(context.WithoutCancel(ctx)))
	}
	return command
}
