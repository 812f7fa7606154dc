package cli

import (
	"fmt"
	"io"
	"os"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/wire"
)

func newImportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import SET FILE",
		Short: "Load a CSV file, or a backend's backup, into a running agent",
		Long: "Import checks the whole file, then adds its records, each in place of any with the same key. Other records\n" +
			"stay. With --backup it REPLACES all that a backend has stored. A FILE of - is standard input.\n" + setHelp,
		Example: "  secant import clf1.access.example/lines lines.csv\n  secant import --backup clf1.access.example clf1.backup",
		Args:    cobra.MatchAll(needArguments(2), cobra.MaximumNArgs(2)),
	}
	edit := newRecordEdit(command, false)
	backup := command.Flags().Bool("backup", false, "take SET as a backend, and replace its whole store with the backup in FILE")
	command.RunE = func(command *cobra.Command, args []string) error {
		switch {
		case *backup && edit.dryRun:
			return usageErrorf("--dry-run does not go with --backup; a backup that is not sound changes nothing")
		case *backup:
			return restoreBackup(command, edit, args[0], args[1])
		}
		return edit.run(command, args[0], args[1], nil)
	}
	return command
}

func restoreBackup(command *cobra.Command, edit *recordEdit, backend, path string) error {
	client, err := edit.admin.client()
	if err != nil {
		return err
	}
	source, size := command.InOrStdin(), int64(0)
	if path != standardStream {
		file, err := os.Open(path)
		if err != nil {
			return err
		}
		defer file.Close()
		info, err := file.Stat()
		if err != nil {
			return err
		}
		if info.IsDir() {
			return fmt.Errorf("%s is a folder: expected a file from `secant export --backup`", path)
		}
		source, size = file, info.Size()
	}
	bar := newProgress(command.ErrOrStderr(), "restoring "+backend, size)
	err = client.Restore(command.Context(), wire.Identity(backend), io.TeeReader(source, bar), edit.volatile)
	_ = bar.Close()
	switch {
	case isRefusal(err):
		return fmt.Errorf("%s was not restored, and nothing was changed: %w", path, withVolatileAdvice(err))
	case err != nil:
		return fmt.Errorf("restoring %s: %w\nThe backend has either all of the backup or none of it", path, err)
	}
	return printResult(command, edit.asJSON, exportReport{Name: backend, File: path}, "restored "+backend+" from "+path+"\n")
}
