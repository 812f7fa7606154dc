// Package cli turns a command line into a call of the command's body, and its outcome into an exit status.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/backend"
)

const (
	exitSuccess = 0
	exitFailure = 1
	exitUsage   = 2
)

// errReported ends a command with status 1 when its output has already said why.
var errReported = errors.New("failed")

// failUnless returns errReported unless ok is true.
func failUnless(ok bool) error {
	if ok {
		return nil
	}
	return errReported
}

// usageError is a mistake in the command line. Whatever fails before a command's RunE counts as one.
type usageError struct{ error }

func usageErrorf(format string, args ...any) error {
	return usageError{fmt.Errorf(format, args...)}
}

// NewRootCommand returns the tree of commands, from which the man page and the completions are also made.
func NewRootCommand(kinds []backend.Kind) *cobra.Command {
	root := &cobra.Command{
		Use:   "secant",
		Short: "A Diameter routing agent",
		Long: "Secant is a Diameter routing agent, with CLF, NACF and HSS backends that can run inside it.\n" +
			"To see it work, with no file to write, run `secant demo`.",
		SilenceErrors: true,
		SilenceUsage:  true,
	}
	root.AddCommand(
		newBenchCommand(),
		newDemoCommand(kinds),
		newRunCommand(kinds),
		newCheckCommand(kinds),
		newExplainCommand(kinds),
		newSendCommand(),
		newStatusCommand(),
		newReloadCommand(),
		newPeerCommand(),
		newTraceCommand(),
		newRecordsCommand(),
		newExportCommand(),
		newImportCommand(),
		newVersionCommand(),
	)
	return root
}

// Execute runs one command line and returns its exit status. The first SIGINT or SIGTERM ends the
// command's context; a second one ends the process.
func Execute(ctx context.Context, args []string, stdin io.Reader, stdout, stderr io.Writer, kinds []backend.Kind) int {
	ctx, stop := signal.NotifyContext(ctx, os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop)

	defer showFileProgress(stderr)()

	root := NewRootCommand(kinds)
	root.SetArgs(append([]string{}, args...)) // cobra reads os.Args in place of a nil slice
	root.SetIn(stdin)
	root.SetOut(stdout)
	root.SetErr(stderr)
	addSuggestions(root)
	started := false
	markStarted(root, &started)

	command, err := root.ExecuteContextC(ctx)
	switch {
	case err == nil:
		return exitSuccess
	case errors.Is(err, errReported):
		return exitFailure
	case !started || errors.As(err, new(usageError)):
		root.PrintErrf("secant: %v\nRun `%s --help` for usage.\n", err, command.CommandPath())
		return exitUsage
	default:
		root.PrintErrf("secant: %v\n", err)
		return exitFailure
	}
}

// markStarted sets started when a command's body begins. An earlier error is cobra's, about usage, and has no type.
func markStarted(command *cobra.Command, started *bool) {
	if run := command.RunE; run != nil {
		command.RunE = func(command *cobra.Command, args []string) error {
			*started = true
			return run(command, args)
		}
	}
	for _, child := range command.Commands() {
		markStarted(child, started)
	}
}
