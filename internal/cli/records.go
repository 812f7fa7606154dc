package cli

import (
	"cmp"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
)

func newRecordsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "records",
		Short: "Look up, list, add and remove a running agent's rows and records",
		Long: "Records, alone, lists the sets that a running agent has: its tables, and its backends' lines,\n" +
			"bindings, subscribers, sessions and subscriptions.",
		Args: cobra.NoArgs,
	}
	flags, asJSON := addAdminFlags(command), command.Flags().Bool("json", false, "print JSON, with each set's columns")
	command.RunE = func(command *cobra.Command, _ []string) error {
		sets, err := recordSets(command.Context(), flags)
		if err != nil {
			return err
		}
		rows := [][]string{{"SET", "KIND", "RECORDS", "DURABLE", "KEY"}}
		for _, set := range sets {
			rows = append(rows,
				[]string{set.Name, set.Kind, strconv.Itoa(set.Count), strconv.FormatBool(set.Durable), strings.Join(set.Key, ",")})
		}
		return printResult(command, *asJSON, sets, alignCells(rows))
	}
	command.AddCommand(newListRecordsCommand(), newGetRecordsCommand(), newAddRecordsCommand(), newRemoveRecordsCommand())
	return command
}

func newListRecordsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "list SET [COLUMN=VALUE...]",
		Short: "List records, a page at a time",
		Long: "List prints the records that match every COLUMN=VALUE. Sessions can also be chosen by a `port` that they\n" +
			"hold, and by `state`: confirmed, unconfirmed or expired.\n" + setHelp,
		Example: "  secant records list sessions --limit 20\n  secant records list sessions nacf=nacf1.access.example\n" +
			"  secant records list sessions address=203.0.113.1 port=2100\n  secant records list clf-ranges target=clf1.access.example",
		Args: minArguments(1),
	}
	var query dataset.Query
	flags, asJSON := addAdminFlags(command), addJSONFlag(command)
	command.Flags().IntVar(&query.Limit, "limit", api.DefaultLimit, "print at most `N` records; 0 prints all")
	command.Flags().StringVar(&query.After, "after", "", "go on from the `CURSOR` that the page before ended with")
	command.RunE = func(command *cobra.Command, args []string) error {
		if query.Limit < 0 {
			return usageErrorf("--limit %d is negative: expected a count, or 0 for all", query.Limit)
		}
		set, err := findSet(command.Context(), flags, args[0])
		if err != nil {
			return err
		}
		query.Match, err = set.parseFilter(args[1:])
		if err != nil {
			return err
		}
		page := dataset.Page{Records: []dataset.Record{}}
		if err := set.list(command.Context(), query, &page); err != nil {
			return err
		}
		switch {
		case *asJSON:
			return printJSON(command.OutOrStdout(), page)
		case len(page.Records) == 0:
			command.PrintErrln("no records")
			return nil
		case page.Next != "":
			defer command.PrintErrf("For the next page, add: --after '%s'\n", strings.ReplaceAll(page.Next, "'", `'\''`))
		}
		_, err = io.WriteString(command.OutOrStdout(), alignCells(tabulate(set.shownColumns(), page.Records)))
		return err
	}
	return command
}

func newGetRecordsCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "get SET COLUMN=VALUE...",
		Short: "Look up records, and exit 1 if one is missing",
		Long: "Get prints every cell of the records that match. Repeat the first column for another look-up.\n" +
			"A session that has expired is printed, but counts as missing unless you ask for state=expired.\n" + setHelp,
		Example: "  secant records get sessions address=192.0.2.10\n" +
			"  secant records get hss1.core.example imsi=001010000000001 imsi=001010000000002",
		Args: minArguments(2),
	}
	flags, asJSON := addAdminFlags(command), addJSONFlag(command)
	command.RunE = func(command *cobra.Command, args []string) error {
		set, err := findSet(command.Context(), flags, args[0])
		if err != nil {
			return err
		}
		filters, err := parseCells(args[1:], set.Filters)
		if err != nil {
			return err
		}
		found := dataset.Page{Records: []dataset.Record{}}
		var missing error
		for _, filter := range filters {
			before := len(found.Records)
			if err := set.list(command.Context(), dataset.Query{Match: filter}, &found); err != nil {
				return err
			}
			switch matches := found.Records[before:]; {
			case len(matches) == 0:
				command.PrintErrf("secant: %s has no record with %s\n", set.Name, formatCells(set.Filters, filter))
				missing = errReported
			case set.isSessions() && filter[stateColumn] == "" && !slices.ContainsFunc(matches, isLive):
				command.PrintErrf("secant: %s has no live session with %s: what it holds has expired, and is not given out\n",
					set.Name, formatCells(set.Filters, filter))
				missing = errReported
			}
		}
		return cmp.Or(printResult(command, *asJSON, found, alignCells(cellByCell(set.shownColumns(), found.Records))), missing)
	}
	return command
}

// tabulate gives a row to each record, and leaves out the columns that are empty in all.
func tabulate(columns []string, records []dataset.Record) [][]string {
	rows := make([][]string, 1+len(records))
	for _, column := range columns {
		if slices.ContainsFunc(records, func(record dataset.Record) bool { return record[column] != "" }) {
			rows[0] = append(rows[0], strings.ToUpper(column))
			for i, record := range records {
				rows[1+i] = append(rows[1+i], record[column])
			}
		}
	}
	return rows
}

// cellByCell gives a row to each cell, with an empty one between records.
func cellByCell(columns []string, records []dataset.Record) (rows [][]string) {
	for i, record := range records {
		if i > 0 {
			rows = append(rows, nil)
		}
		for _, column := range columns {
			if record[column] != "" {
				rows = append(rows, []string{column, record[column]})
			}
		}
	}
	return rows
}

func formatCells(columns []string, record dataset.Record) string {
	var cells []string
	for _, column := range columns {
		if cell := record[column]; cell != "" {
			cells = append(cells, column+"="+printableCell(cell))
		}
	}
	return strings.Join(cells, " ")
}

func alignCells(rows [][]string) string {
	var lines []string
	for _, row := range rows {
		for i, cell := range row {
			row[i] = printableCell(cell)
		}
		lines = append(lines, strings.Join(row, "\t"))
	}
	return alignColumns(lines)
}

// printableCell keeps a peer's text from controlling the terminal or looking like another row.
func printableCell(cell string) string {
	if strings.ContainsFunc(cell, func(c rune) bool { return !strconv.IsGraphic(c) }) {
		return strconv.QuoteToGraphic(cell)
	}
	return cell
}

func newAddRecordsCommand() *cobra.Command {
	return changeCommand(false, &cobra.Command{
		Use:   "add SET COLUMN=VALUE...",
		Short: "Add records, or replace those with the same key",
		Long: "Add takes the columns of the set's CSV file. A record replaces the whole of one with the same key.\n" +
			"Repeat the first column to start another record.\n" + setHelp,
		Example: "  secant records add clf-ranges range=198.51.100.0/24 target=clf1.access.example\n" +
			"  secant records add hss1.core.example imsi=001010000000007 msisdn=15550100007 imsi=001010000000008",
	})
}

func newRemoveRecordsCommand() *cobra.Command {
	return changeCommand(true, &cobra.Command{
		Use:   "remove SET COLUMN=VALUE...",
		Short: "Remove records by their keys",
		Long: "Remove takes the key's columns, which `secant records` lists. Repeat the first column to name another\n" +
			"record. In a CLF's sessions, nacf=HOST alone ends all of that NACF's, and --dry-run counts them.\n" + setHelp,
		Example: "  secant records remove hss1.core.example imsi=001010000000007\n" +
			"  secant records remove sessions nacf=nacf1.access.example\n" +
			"  secant records remove clf1.access.example/lines --file ceased.csv",
	})
}

func changeCommand(remove bool, command *cobra.Command) *cobra.Command {
	edit := newRecordEdit(command, remove)
	file := command.Flags().String("file", "", "take the records from a CSV `FILE`, or from standard input for -")
	if remove {
		command.Flags().BoolVar(&edit.revert, "revert", false,
			"forget what was changed here under these keys, so that the set's file decides again")
	}
	command.Args = minArguments(1)
	command.RunE = func(command *cobra.Command, args []string) error {
		if (*file == "") == (len(args) == 1) {
			return usageErrorf("expected either COLUMN=VALUE arguments or --file FILE after the set")
		}
		return edit.run(command, args[0], *file, args[1:])
	}
	return command
}
