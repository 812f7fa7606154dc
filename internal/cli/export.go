package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
)

// standardStream is the file name for standard input or output.
const standardStream = "-"

type exportReport struct {
	Name    string `json:"name"`
	File    string `json:"file"`
	Records *int   `json:"records,omitempty"`
	Bytes   *int64 `json:"bytes,omitempty"`
}

func newExportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "export SET [FILE]",
		Short: "Save a running agent's records as CSV, or a backend's whole store",
		Long: "Export writes a set as CSV, to FILE or else to standard output. With --backup it copies a backend's\n" +
			"whole store as it is at one moment. FILE appears only once it is complete.\n" + setHelp,
		Example: "  secant export clf1.access.example/lines lines.csv\n  secant export --backup clf1.access.example clf1.backup",
		Args:    cobra.MatchAll(minArguments(1), cobra.MaximumNArgs(2)),
	}
	flags, asJSON := addAdminFlags(command), command.Flags().Bool("json", false, "report in JSON what was written to FILE")
	backup := command.Flags().Bool("backup", false, "take SET as a backend, and copy its whole store")
	force := command.Flags().Bool("force", false, "replace FILE if it exists")
	where := command.Flags().StringArray("where", nil, "export only the records with this `COLUMN=VALUE`")
	command.RunE = func(command *cobra.Command, args []string) error {
		ctx, out, terminal := command.Context(), command.OutOrStdout(), command.ErrOrStderr()
		report := exportReport{Name: args[0], File: append(args, standardStream)[1]}
		toFile := report.File != standardStream
		switch {
		case *backup && len(*where) > 0:
			return usageErrorf("--where does not go with --backup, which copies everything")
		case !toFile && *asJSON:
			return usageErrorf("--json needs a FILE; for records in JSON, use `secant records list --json`")
		case !toFile && isTerminal(out) && *backup:
			return usageErrorf("a backup is not text: name a FILE")
		case !toFile && isTerminal(out):
			terminal = io.Discard // a progress bar would mix with the rows
		}
		write := func(to io.Writer) error { return report.copyBackup(ctx, flags, to, terminal) }
		if !*backup {
			set, err := findSet(ctx, flags, args[0])
			if err != nil {
				return err
			}
			match, err := set.parseFilter(*where)
			if err != nil {
				return err
			}
			write = func(to io.Writer) error { return report.writeCSV(ctx, set, match, to, terminal) }
		}
		if *backup {
			warnIfStale(command, flags, args[0])
		}
		if !toFile {
			return write(out)
		}
		if err := writeAtomically(report.File, *force, write); err != nil {
			return err
		}
		if *asJSON {
			return printJSON(out, report)
		}
		command.PrintErrln(report) // FILE may be /dev/stdout
		return nil
	}
	return command
}

// warnIfStale only warns, since a node's last copy may be all that is left of a cluster.
func warnIfStale(command *cobra.Command, flags *adminFlags, backend string) {
	_, status, _ := flags.status(command.Context()) // on an error the backup fails too, and says why
	for _, each := range status.Stores {
		if strings.EqualFold(each.Name, backend) && each.State == string(store.Stale) {
			command.PrintErrf("warning: this node lost etcd %s ago, so the backup lacks what other nodes have written since\n",
				shortDuration(status.Now.Sub(each.Since)))
		}
	}
}

func (r exportReport) String() string {
	if r.Records == nil {
		return fmt.Sprintf("wrote a backup of %s to %s: %d bytes", r.Name, r.File, *r.Bytes)
	}
	return fmt.Sprintf("wrote %s of %s to %s", count(*r.Records, "record"), r.Name, r.File)
}

func (r *exportReport) copyBackup(ctx context.Context, flags *adminFlags, to, terminal io.Writer) error {
	client, err := flags.client()
	if err != nil {
		return err
	}
	backup, err := client.Backup(ctx, wire.Identity(r.Name))
	if err != nil {
		return err
	}
	defer backup.Close()
	bar := newProgress(terminal, "copying "+r.Name, 0)
	defer bar.Close()
	size, err := io.Copy(io.MultiWriter(to, bar), backup)
	if err != nil {
		return fmt.Errorf("the backup broke off after %d bytes: %w", size, err)
	}
	r.Bytes = &size
	return nil
}

func (r *exportReport) writeCSV(ctx context.Context, set recordSet, match dataset.Record, to, terminal io.Writer) error {
	r.Name, r.Records = set.Name, new(0)
	if r.File != standardStream {
		// Without a byte-order mark, Excel takes UTF-8 for the local code page.
		if _, err := io.WriteString(to, "\ufeff"); err != nil {
			return err
		}
	}
	writer, columns := csvfile.NewWriter(to), set.fileColumns()
	if err := writer.Write(columns); err != nil {
		return err
	}
	bar := newProgress(terminal, "exporting "+set.Name, int64(set.Count))
	defer bar.Close()
	cells := slices.Clone(columns)
	if _, err := set.walk(ctx, dataset.Query{Match: match, Secrets: true}, func(records []dataset.Record) error {
		bar.add(len(records))
		for _, record := range records {
			for i, column := range columns {
				cells[i] = record[column]
			}
			if err := writer.Write(cells); err != nil {
				return err
			}
			*r.Records++
		}
		return nil
	}); err != nil {
		return err
	}
	return writer.Flush()
}

// writeAtomically writes a whole file, or after an error leaves the path as it was. Only its owner can read a new
// file, since records name subscribers.
func writeAtomically(path string, replace bool, write func(io.Writer) error) (err error) {
	old, statErr := os.Stat(path)
	switch {
	case statErr != nil:
	case old.IsDir():
		return fmt.Errorf("%s is a folder: expected the name of a file", path)
	case !old.Mode().IsRegular():
		return writeInPlace(path, write) // a pipe or device, which a rename would replace
	case !replace:
		return fmt.Errorf("%s exists: give --force to replace it", path)
	}
	target := path
	if resolved, err := filepath.EvalSymlinks(path); err == nil {
		target = resolved
	}
	temp, err := os.CreateTemp(filepath.Dir(target), ".secant-export-*")
	if err != nil {
		return fmt.Errorf("cannot write %s: %w", path, input.WithoutPath(err))
	}
	defer func() {
		if err != nil {
			_, _ = temp.Close(), os.Remove(temp.Name())
			err = fmt.Errorf("%s was not written: %w", path, err)
		}
	}()
	if err := write(temp); err != nil {
		return err
	}
	if old != nil {
		_ = temp.Chmod(old.Mode().Perm()) // some file systems have no modes
	}
	if err := errors.Join(temp.Sync(), temp.Close()); err != nil {
		return err
	}
	if _, err := os.Stat(target); err == nil && !replace {
		return errors.New("another program made it meanwhile")
	}
	if err := os.Rename(temp.Name(), target); err != nil {
		return err
	}
	if folder, err := os.Open(filepath.Dir(target)); err == nil {
		_, _ = folder.Sync(), folder.Close() // Windows cannot sync a folder
	}
	return nil
}

func writeInPlace(path string, write func(io.Writer) error) error {
	file, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(write(file), file.Close())
}
