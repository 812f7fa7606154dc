package cli

import (
	"fmt"
	"io"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/configs"
	"github.com/secant-dra/secant/internal/input"
)

type checkReport struct {
	OK       bool            `json:"ok"`
	File     string          `json:"file"`
	Problems []input.Problem `json:"problems"`
	Summary  *agent.Summary  `json:"summary,omitempty"`
}

func newCheckCommand(kinds []backend.Kind) *cobra.Command {
	command := &cobra.Command{
		Use:   "check -c FILE",
		Short: "Report every problem in a configuration and its tables",
		Long: "Check loads a configuration, the SECANT_* variables and every file that they name, as run does.\n" +
			"It opens no socket and writes nothing, so it is safe beside a running agent. Warnings alone exit 0.",
		Example: "  secant check -c configs/examples/clf-proxy/secant.yaml",
	}
	file := addConfigFlag(command)
	asJSON := addJSONFlag(command)
	command.RunE = func(command *cobra.Command, _ []string) error {
		config, problems := configs.Load(*file, kinds)
		report := checkReport{OK: config != nil, File: *file, Problems: append([]input.Problem{}, problems...)}
		if report.OK {
			report.Summary = new(config.Plan.Summary())
		}
		var err error
		if *asJSON {
			err = printJSON(command.OutOrStdout(), report)
		} else {
			err = report.print(command.OutOrStdout())
		}
		if err == nil && !report.OK {
			return errReported
		}
		return err
	}
	return command
}

// addConfigFlag gives the command its required -c, and no arguments.
func addConfigFlag(command *cobra.Command) *string {
	file := command.Flags().StringP("config", "c", "", "the configuration `FILE`")
	command.Args = func(_ *cobra.Command, args []string) error {
		switch {
		case len(args) > 0:
			return usageErrorf("unexpected argument %q: name the configuration with -c FILE", args[0])
		case *file == "":
			return usageErrorf("name the configuration with -c FILE")
		}
		return nil
	}
	return file
}

func (r checkReport) print(out io.Writer) error {
	warnings := 0
	for _, p := range r.Problems {
		if p.Warning {
			warnings++
		}
		if _, err := fmt.Fprintln(out, p); err != nil {
			return err
		}
	}
	verdict := "is not valid: " + count(len(r.Problems)-warnings, "error")
	if s := r.Summary; s != nil {
		verdict = fmt.Sprintf("is valid: %s, %s, %s with %s, %s", count(s.Peers, "peer"), count(s.Routes, "route"),
			count(s.Tables, "table"), count(s.Rows, "row"), count(s.Backends, "backend"))
	}
	if warnings > 0 {
		verdict += "; " + count(warnings, "warning")
	}
	_, err := fmt.Fprintln(out, r.File, verdict)
	return err
}

func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}
