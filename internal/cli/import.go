package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/wire"
)

func newImportCommand() *cobra.Command {
	command := &cobra.Command{
		Use:   "import SET FILE",
		Short: "Load a CSV file, or a backend's backup, into a running agent",
		Long: "Import checks the whole file, then adds its records, each in place of any with the same key. Other records\n" +
			"stay. With --backup it REPLACES all that a backend has stored. A FILE of - is standard input.\n" + setHelp,
		Example: "  secant import clf1.access.example/lines lines.csv\n  secant import --backup clf1.access.example clf1.backup",
		Args:    cobra.MatchAll(minArguments(2), cobra.MaximumNArgs(2)),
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

// recordEdit is what `import`, `records add` and `records remove` share.
type recordEdit struct {
	admin                                    *adminFlags
	remove, revert, volatile, dryRun, asJSON bool

	set      recordSet
	rows     *inputRows
	problems input.Problems
	// An old export may hold leases that have ended since, so a file's expired records are left out and counted.
	skipExpired bool
	expired     int
	// nacfs are those whose sessions all end, and removed is the agent's count of them.
	nacfs   []string
	removed int
	// lacksMore is set for an agent of the first release, which an upgrade may not have reached yet.
	lacksMore bool
}

// editReport says how far an edit came. The first Applied records are in effect. The next Unknown records were
// sent but not acknowledged, so either all of them are in effect or none is. The rest were not applied.
type editReport struct {
	OK       bool            `json:"ok"`
	Set      string          `json:"set"`
	Records  int             `json:"records"`
	Applied  int             `json:"applied"`
	Expired  int             `json:"expired"`         // among those applied or checked, and left out
	Ended    *int            `json:"ended,omitempty"` // sessions, where the records name NACFs
	Unknown  int             `json:"unknown"`
	NextLine int             `json:"next_line,omitempty"` // of the first record that is not surely applied
	Durable  bool            `json:"durable"`
	Problems []input.Problem `json:"problems"`
	Error    string          `json:"error,omitempty"`
	// The sizes show how many records were new, or were there to remove.
	SizeBefore int  `json:"size_before"`
	SizeAfter  *int `json:"size_after,omitempty"`
}

func newRecordEdit(command *cobra.Command, remove bool) *recordEdit {
	e := &recordEdit{admin: addAdminFlags(command), remove: remove, problems: input.NewProblems()}
	command.Flags().BoolVar(&e.volatile, "volatile", false, "make the change even if there is no store to keep it over a restart")
	command.Flags().BoolVar(&e.dryRun, "dry-run", false, "check the records, and change nothing")
	command.Flags().BoolVar(&e.asJSON, "json", false, "print JSON")
	return e
}

// run takes the records from the file, if there is one, or else from COLUMN=VALUE arguments.
func (e *recordEdit) run(command *cobra.Command, name, file string, args []string) (err error) {
	ctx := command.Context()
	e.set, err = findSet(ctx, e.admin, name)
	if err != nil {
		return err
	}
	columns := e.set.fileColumns()
	if e.remove {
		columns = e.set.removalColumns()
	}
	// Only arguments can name a NACF alone. In a file, that would be a row which has lost its address.
	if e.remove && file == "" && e.set.isSessions() {
		columns = append(slices.Clone(columns), nacfColumn)
		e.nacfs, err = nacfsToEnd(args, columns)
		if err != nil {
			return err
		}
	}
	e.skipExpired = file != ""
	if file != "" {
		e.rows = readRows(e.set, columns, file, command.InOrStdin(), e.problems)
	} else {
		e.rows, err = rowsOfArguments(columns, args)
	}
	if err != nil {
		return err
	}
	report := editReport{Set: e.set.Name, Records: e.rows.total, Durable: e.set.Durable, SizeBefore: e.set.Count}
	// A single batch needs no dry run, since the agent takes all of it or none.
	if e.dryRun || len(e.rows.batches) > 1 || e.problems.Errors() > 0 {
		err = e.check(ctx, command.ErrOrStderr())
	}
	if err == nil && e.problems.Errors() == 0 && !e.dryRun {
		err = e.apply(ctx, command.ErrOrStderr(), &report)
	}
	if err != nil {
		report.Error = withVolatileAdvice(err).Error()
	}
	report.Expired = e.expired
	report.OK, report.Problems = err == nil && e.problems.Errors() == 0, append([]input.Problem{}, e.problems.All()...)
	if report.OK && len(e.nacfs) > 0 {
		report.Ended = &e.removed
	}
	if report.OK && !e.dryRun {
		if after, err := findSet(ctx, e.admin, e.set.Name); err == nil {
			report.SizeAfter = &after.Count
		}
	}
	slices.SortStableFunc(report.Problems, func(a, b input.Problem) int { return cmp.Compare(a.Line, b.Line) })
	return cmp.Or(e.print(command, report), failUnless(report.OK))
}

func (e *recordEdit) check(ctx context.Context, terminal io.Writer) error {
	bar := newProgress(terminal, "checking "+e.rows.name, int64(e.rows.total))
	defer bar.Close()
	for _, batch := range e.rows.batches {
		if err := e.send(ctx, batch, true); err != nil && !errors.Is(err, errReported) {
			return err
		}
		bar.add(len(batch))
	}
	return nil
}

func (e *recordEdit) apply(ctx context.Context, terminal io.Writer, report *editReport) error {
	bar := newProgress(terminal, "changing "+e.set.Name, int64(e.rows.total))
	defer bar.Close()
	for _, batch := range e.rows.batches {
		report.NextLine = batch[0].line
		if ctx.Err() != nil {
			return errors.New("interrupted")
		}
		// An interrupt waits for the answer, so that the report can say what was applied.
		switch err := e.send(context.WithoutCancel(ctx), batch, false); {
		case errors.Is(err, errReported):
			return nil
		case isRefusal(err):
			return err
		case err != nil:
			report.Unknown = len(batch)
			return err
		}
		report.Applied, report.NextLine = report.Applied+len(batch), 0
		bar.add(len(batch))
	}
	return nil
}

// send returns errReported for a refusal whose causes it has added to the problems.
func (e *recordEdit) send(ctx context.Context, batch []inputRow, dryRun bool) error {
	change := dataset.Change{Put: e.rows.records(batch), DryRun: dryRun, SkipExpired: e.skipExpired}
	last := e.rows.batches[len(e.rows.batches)-1]
	change.More = !dryRun && !e.lacksMore && batch[0].line < last[0].line
	if e.revert {
		for _, record := range change.Put {
			record["revert"] = "true"
		}
	}
	if e.remove {
		change.Remove, change.Put = change.Put, nil
	}
	changed, err := e.set.client.Apply(ctx, e.set.path, change, e.volatile)
	if change.More && isRefusal(err) && strings.Contains(err.Error(), `unknown field "more"`) {
		e.lacksMore = true
		return e.send(ctx, batch, dryRun)
	}
	e.removed = changed.Removed
	if len(changed.Expired) > 0 && dryRun == e.dryRun { // a dry run before the change itself does not count
		if e.expired == 0 {
			e.problems.Add(e.rows.place(input.Problem{
				File: "put", Line: changed.Expired[0], Warning: true,
				Message: "this row has expired: it, and any other that has, is left out",
			}, batch))
		}
		e.expired += len(changed.Expired)
	}
	if dryRun == e.dryRun {
		for _, each := range changed.Warnings {
			e.problems.Add(e.rows.place(each, batch))
		}
	}
	refusal, ok := errors.AsType[*api.Error](err)
	if !ok || !slices.ContainsFunc(refusal.Problems, func(p input.Problem) bool { return !p.Warning }) {
		return err
	}
	for _, each := range refusal.Problems {
		e.problems.Add(e.rows.place(each, batch))
	}
	return errReported
}

// isRefusal reports whether the agent surely changed nothing.
func isRefusal(err error) bool {
	refusal, ok := errors.AsType[*api.Error](err)
	return ok && refusal.Code != api.CodeInternal && refusal.Code != api.CodeUnavailable
}

func withVolatileAdvice(err error) error {
	if refusal, ok := errors.AsType[*api.Error](err); ok && refusal.Code == api.CodeNotDurable {
		return fmt.Errorf("%w\nTo make the change until the agent stops, give --volatile", err)
	}
	return err
}

func (e *recordEdit) print(command *cobra.Command, report editReport) error {
	if e.asJSON {
		return printJSON(command.OutOrStdout(), report)
	}
	command.PrintErr(problemLines(report.Problems))
	if report.Error != "" {
		command.PrintErrln("secant:", report.Error)
	}
	_, err := fmt.Fprintf(command.OutOrStdout(), "%s: %s\n", report.Set, e.outcome(report))
	return err
}

func (e *recordEdit) outcome(report editReport) string {
	noun := "record"
	if e.remove {
		noun = "removal"
	}
	all := count(report.Records, noun)
	if report.OK && report.Expired > 0 {
		all = fmt.Sprintf("%s, and left out %d that had expired", count(report.Records-report.Expired, noun), report.Expired)
	}
	verb := "applied "
	if report.Ended != nil {
		verb, all = "ended ", count(*report.Ended, "session")+" of "+strings.Join(e.nacfs, ", ")
	}
	switch {
	case report.Ended != nil && e.dryRun:
		return "would end " + all + "; nothing was changed"
	case len(e.nacfs) > 0 && report.Unknown > 0:
		return "some of the sessions may have ended: run the command again"
	case report.OK && e.dryRun:
		return "checked " + all + "; nothing was changed"
	case report.OK:
		if !report.Durable && report.Ended == nil {
			all += ", until the agent stops"
		}
		if report.SizeAfter != nil {
			all += fmt.Sprintf("; the set had %d and has %d", report.SizeBefore, *report.SizeAfter)
		}
		return verb + all
	case report.Applied+report.Unknown == 0:
		return "nothing was changed"
	}
	text := fmt.Sprintf("applied %d of %s, those before %s:%d", report.Applied, all, e.rows.name, report.NextLine)
	if report.Unknown > 0 {
		text += fmt.Sprintf("; the next %d were not acknowledged, and are either all in effect or none", report.Unknown)
	}
	return text + "; the rest were not applied"
}
