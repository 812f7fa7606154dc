package overlay

import (
	"fmt"
	"iter"
	"log/slog"
	"strings"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/wire"
)

// sourceColumn is a filter, and not a column of a row, so that an export stays a file that can be loaded.
const sourceColumn = "source"

// source says where a row in force comes from.
type source string

const (
	fromFile source = "file"
	fromAPI  source = "api"
)

// UnmarshalText reads a source in any case.
func (s *source) UnmarshalText(text []byte) error {
	return input.ParseEnum(s, text, "a source", fromFile, fromAPI)
}

// editedAfter yields the rows past a key that were put through the API.
func (f *File[V]) editedAfter(from store.Reader, last string) iter.Seq[*V] {
	return func(yield func(*V) bool) {
		for _, stored := range f.kind.edits.After(from, nil, placeOf(nil, last)) {
			if row := f.kind.rowOf(stored); row != nil && !yield(row) {
				return
			}
		}
	}
}

// Overridden has the keys whose rows a reload changes in vain, since a change through the API goes before them.
type Overridden []string

// Overridden compares the file with an earlier one, which is nil at a start.
func (f *File[V]) Overridden(from store.Reader, earlier *File[V]) (keys Overridden) {
	for stored := range f.kind.edits.Scan(from, nil) {
		if after := f.cellsOf(stored.Key); after != earlier.cellsOf(stored.Key) && after != stored.Cells {
			keys = append(keys, stored.Key)
		}
	}
	return keys
}

func (f *File[V]) cellsOf(key string) Cells {
	if f == nil {
		return ""
	}
	if row := f.Row(key); row != nil {
		return Pack(f.kind.Record(row))
	}
	return ""
}

// Warn gives one warning for all of the keys, if there are any. backend is empty for a table.
func (o Overridden) Warn(path string, backend wire.Identity, set string, problems input.Problems) {
	const named = 10
	if len(o) == 0 {
		return
	}
	keys := strings.Join(o[:min(len(o), named)], ", ")
	if len(o) > named {
		keys += fmt.Sprintf(" and %d more", len(o)-named)
	}
	message := func(what string) string {
		return fmt.Sprintf("the file has changed for %s, but what was put or removed through the API still goes before it: %s",
			what, remedy(backend, set))
	}
	problems.Add(input.Problem{
		File: path, Warning: true, Message: message(keys), ForLog: message(fmt.Sprintf("%d of its keys", len(o))),
	})
}

// Log is Warn for a start, which cannot tell which rows have changed, and so counts all that are hidden.
func (o Overridden) Log(path string, backend wire.Identity, set string, logger *slog.Logger) {
	if len(o) > 0 {
		logger.Warn("the file has rows that differ from what was put or removed through the API, which goes before them: "+
			remedy(backend, set), "file", path, "count", len(o))
	}
}

func remedy(backend wire.Identity, set string) string {
	if backend != "" {
		set = string(backend) + "/" + set
	}
	return fmt.Sprintf("see `secant records list %s source=api`, and `secant records remove --revert`", set)
}
