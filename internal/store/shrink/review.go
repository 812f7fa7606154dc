// Package shrink tells a file that was cut short from news that most of its rows have gone. A Review refuses such a
// file at a reload. A Guard stores each file's number of rows, and so finds one at a start.
package shrink

import (
	"fmt"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
)

// guardedRows is the size from which max_shrink applies. A smaller file is edited by hand, and may well be halved.
const guardedRows = 100

const (
	remedy  = "mend the file and reload, or accept it with `secant reload --force`"
	unended = "the last row has lost its line end since the file was last loaded: see that it is not cut short"
)

// File is a file as it has just been read.
type File struct {
	// Key says which file it is, whatever its path, so that one that is renamed or no longer named is compared too.
	Key string
	csvfile.Summary
	Skipped int // rows that gave no record, though they had not expired
	Expired int
	// Unexpired, if set, counts the earlier rows that have not expired. The others may go at any time.
	Unexpired func() int
}

// Review is the comparison of a reload's files with those in effect.
type Review struct {
	// Force accepts a file that has lost too many rows.
	Force    bool
	Problems input.Problems
}

// Review reports what is suspect in a file that a reload has read. It changes nothing.
func (g *Guard) Review(next File, review Review) {
	g.mutex.Lock()
	held := g.files[next.Key]
	g.mutex.Unlock()
	if held == nil {
		return
	}
	report := func(isWarning bool, message string) {
		if next.Path == "" {
			message = fmt.Sprintf("`%s` of backend %s: %s", next.Key, g.owner, message)
		}
		review.Problems.Add(input.Problem{File: next.Path, Warning: isWarning, Message: message})
	}
	before := held.accepted.Rows
	switch loss := next.lossSince(before); {
	case loss != "" && review.Force:
		report(true, loss+"; accepted, since the reload is forced")
	case loss != "":
		report(false, loss+": "+remedy)
	case before > 0 && next.Rows == 0:
		report(true, next.change(before))
	case next.Unended && !held.accepted.Unended:
		report(true, unended)
	}
}

// lossSince describes a loss of more rows than the file may lose, or returns "".
func (f File) lossSince(before int) string {
	isAllowed := func(before int) bool { return before < guardedRows || f.MaxShrink.Allows(before, f.Rows) }
	if isAllowed(before) || f.Unexpired != nil && isAllowed(f.Unexpired()) {
		return ""
	}
	return fmt.Sprintf("%s, which is a loss of more than `max_shrink` (%s)", f.change(before), f.MaxShrink)
}

func (f File) change(before int) string {
	if f.Path == "" {
		return fmt.Sprintf("no file is named any more, so the number of rows falls from %d to 0", before)
	}
	return fmt.Sprintf("the number of rows falls from %d to %d", before, f.Rows)
}
