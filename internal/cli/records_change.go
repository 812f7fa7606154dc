package cli

import (
	"github.com/spf13/cobra"
)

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
			"record.\n" + setHelp,
		Example: "  secant records remove hss1.core.example imsi=001010000000007\n" +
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
	command.Args = needArguments(1)
	command.RunE = func(command *cobra.Command, args []string) error {
		if (*file == "") == (len(args) == 1) {
			return usageErrorf("expected either COLUMN=VALUE arguments or --file FILE after the set")
		}
		return edit.run(command, args[0], *file, args[1:])
	}
	return command
}
