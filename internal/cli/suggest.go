package cli

import (
	"errors"
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/secant-dra/secant/internal/input"
)

// addSuggestions makes the error for a mistyped flag or help topic say what was meant. Cobra does that only for commands.
func addSuggestions(root *cobra.Command) {
	root.SetFlagErrorFunc(withNearestFlag)
	root.InitDefaultHelpCmd()
	root.InitDefaultCompletionCmd()
	for _, command := range root.Commands() {
		switch command.Name() {
		case "run":
			command.SuggestFor = []string{"start", "serve"}
		case "check":
			command.SuggestFor = []string{"validate", "verify"}
		case "completion":
			// Cobra's own would exit 0 for an unknown shell, with its help in place of the script.
			command.Args = cobra.ArbitraryArgs
			command.RunE = func(*cobra.Command, []string) error {
				return usageErrorf("expected a shell: bash, fish, powershell or zsh")
			}
		case "help":
			// Cobra's own would exit 0 for an unknown topic.
			command.Args = func(_ *cobra.Command, topic []string) error {
				_, _, err := root.Find(topic)
				return err
			}
		}
	}
}

func withNearestFlag(command *cobra.Command, err error) error {
	unknown, isUnknown := errors.AsType[*pflag.NotExistError](err)
	if !isUnknown {
		return err
	}
	name := unknown.GetSpecifiedName()
	if meant, _, _ := command.Find([]string{name}); meant != nil && meant != command {
		return fmt.Errorf("%w: did you mean `%s`?", err, meant.CommandPath())
	}
	if !command.HasParent() {
		return fmt.Errorf("%w: name a command first, as in `secant run -c FILE`", err)
	}
	var known []string
	command.Flags().VisitAll(func(flag *pflag.Flag) { known = append(known, flag.Name) })
	if nearest, found := input.Nearest(name, known); found && unknown.GetSpecifiedShortnames() == "" {
		return fmt.Errorf("%w: did you mean --%s?", err, nearest)
	}
	return err
}
