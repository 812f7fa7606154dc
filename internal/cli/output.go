package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/input"
)

// printResult prints the value as JSON, or else the text.
func printResult[T any](command *cobra.Command, asJSON bool, value T, text string) error {
	if asJSON {
		return printJSON(command.OutOrStdout(), value)
	}
	_, err := io.WriteString(command.OutOrStdout(), text)
	return err
}

func printJSON[T any](out io.Writer, value T) error {
	encoder := jsonLines(out)
	encoder.SetIndent("", "  ")
	return encoder.Encode(value)
}

// jsonLines returns an encoder that writes each value on one line.
func jsonLines(out io.Writer) *json.Encoder {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder
}

func problemLines(problems []input.Problem) string {
	var text strings.Builder
	for _, problem := range problems {
		fmt.Fprintln(&text, problem)
	}
	return text.String()
}

// alignColumns pads the tab-separated cells of the lines, so that they form columns.
func alignColumns(lines []string) string {
	var text strings.Builder
	table := tabwriter.NewWriter(&text, 0, 0, 2, ' ', 0)
	for _, line := range lines {
		fmt.Fprintln(table, line)
	}
	_ = table.Flush() // a Builder does not fail
	return text.String()
}

// count returns a number with its noun, such as "1 peer" or "2 peers".
func count(n int, noun string) string {
	if n != 1 {
		noun += "s"
	}
	return fmt.Sprintf("%d %s", n, noun)
}

// shortDuration formats a duration in its two largest units, such as 3h20m.
func shortDuration(d time.Duration) string {
	const minute, hour, day = 60, 60 * 60, 24 * 60 * 60
	switch s := int64(max(d, 0) / time.Second); {
	case s >= day:
		return fmt.Sprintf("%dd%dh", s/day, s%day/hour)
	case s >= hour:
		return fmt.Sprintf("%dh%dm", s/hour, s%hour/minute)
	case s >= minute:
		return fmt.Sprintf("%dm%ds", s/minute, s%minute)
	default:
		return fmt.Sprintf("%ds", s)
	}
}
