package cli

import (
	"cmp"
	"fmt"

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
		return cmp.Or(printResult(command, *asJSON, report, report.String()), failUnless(report.OK))
	}
	return command
}

func (r checkReport) String() string {
	warnings := 0
	for _, p := range r.Problems {
		if p.Warning {
			warnings++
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
	return problemLines(r.Problems) + fmt.Sprintln(r.File, verdict)
}
