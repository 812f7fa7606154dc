// Package cli turns a command line into a call of the command's body, and its outcome into an exit status.
package cli

import (
	"context"
	"encoding/json"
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
	noteStart(root, &started)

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

// noteStart sets started when a command's body begins. An earlier error is cobra's, about usage, and has no type.
func noteStart(command *cobra.Command, started *bool) {
	if run := command.RunE; run != nil {
		command.RunE = func(command *cobra.Command, args []string) error {
			*started = true
			return run(command, args)
		}
	}
	for _, child := range command.Commands() {
		noteStart(child, started)
	}
}

func printJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetIndent("", "  ")
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// addJSONFlag gives the command --json.
func addJSONFlag(command *cobra.Command) *bool {
	return command.Flags().Bool("json", false, "print JSON")
}

// printResult prints the value as JSON, or else the text.
func printResult[T any](command *cobra.Command, asJSON bool, value T, text string) error {
	if asJSON {
		return printJSON(command.OutOrStdout(), value)
	}
	_, err := io.WriteString(command.OutOrStdout(), text)
	return err
}
