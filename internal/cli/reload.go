package cli

import (
	"errors"
	"fmt"
	"strings"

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
			"changes nothing: reload then prints why, and exits 1.",
		Example: "  secant reload\n  secant reload -c secant.yaml",
		Args:    cobra.NoArgs,
	}
	where := addAdminFlags(command)
	asJSON := addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		var reloaded api.Reloaded
		client, err := where.client()
		if err == nil {
			reloaded, err = client.Reload(command.Context())
		}
		report := reloadReport{OK: err == nil, File: reloaded.File, Problems: reloaded.Warnings}
		refusal, isRefusal := errors.AsType[*api.Error](err)
		switch {
		case isRefusal:
			report.Error, report.Problems = refusal.Message, append([]input.Problem{}, refusal.Problems...)
		case err != nil:
			return err
		}
		switch {
		case *asJSON:
			err = printJSON(command.OutOrStdout(), report)
		case report.OK:
			_, err = fmt.Fprintln(command.OutOrStdout(), report)
		default:
			_, err = fmt.Fprintln(command.ErrOrStderr(), report)
		}
		if err == nil && !report.OK {
			return errReported
		}
		return err
	}
	return command
}

func (r reloadReport) String() string {
	var text strings.Builder
	for _, each := range r.Problems {
		fmt.Fprintln(&text, each)
	}
	if !r.OK {
		return text.String() + "secant: reload failed: " + r.Error
	}
	return text.String() + "reloaded " + r.File
}
