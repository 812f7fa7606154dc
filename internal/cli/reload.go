package cli

import (
	"cmp"
	"errors"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
)

type reloadReport struct {
	OK       bool            `json:"ok"`
	File     string          `json:"file,omitempty"`
	Error    string          `json:"error,omitempty"`
	Problems []input.Problem `json:"problems"`
}

func newReloadCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "reload",
		Short: "Make a running agent read its configuration again",
		Long: "Reload does what SIGHUP does, and tells the outcome. The agent reads the file that it was started\n" +
			"with; -c only says where the agent is. A file with an error, or with a change that needs a restart,\n" +
			"changes nothing: reload then prints why, and exits 1. Nor does a CSV file that has lost more than\n" +
			"max_shrink of its rows, unless --force says that this is meant.",
		Example: "  secant reload\n  secant reload -c secant.yaml\n  secant reload --force",
		Args:    cobra.NoArgs,
	}
	where := addAdminFlags(command)
	asJSON := addJSONFlag(command)
	force := command.Flags().Bool("force", false, "accept a file that has lost more rows than its max_shrink allows")
	command.RunE = func(command *cobra.Command, _ []string) error {
		var reloaded api.Reloaded
		client, err := where.client()
		if err == nil {
			reloaded, err = client.Reload(command.Context(), *force)
		}
		report := reloadReport{OK: err == nil, File: reloaded.File, Problems: reloaded.Warnings}
		refusal, isRefusal := errors.AsType[*api.Error](err)
		switch {
		case isRefusal:
			report.Error, report.Problems = refusal.Message, append([]input.Problem{}, refusal.Problems...)
		case err != nil:
			return err
		}
		if !report.OK && !*asJSON {
			command.PrintErrln(problemLines(report.Problems) + "secant: reload failed: " + report.Error)
			return errReported
		}
		text := problemLines(report.Problems) + "reloaded " + report.File + "\n"
		return cmp.Or(printResult(command, *asJSON, report, text), failUnless(report.OK))
	}
	return command
}
