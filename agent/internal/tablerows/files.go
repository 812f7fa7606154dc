package tablerows

import (
	"context"
	"slices"
	"strings"

	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/overlay"
	"github.com/secant-dra/secant/internal/store/shrink"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

func fileOf(rows *routing.Rows) shrink.File {
	return shrink.File{Key: tableID(rows), Summary: rows.Loaded.Summary()}
}

func filesOf(router *routing.Router) (files []shrink.File) {
	for _, rows := range router.Tables() {
		files = append(files, fileOf(rows))
	}
	return files
}

// guardFiles tells the first router which of its tables' files are faulty, and logs which have rows that are hidden.
func (k *Keeper) guardFiles(ctx context.Context, node wire.Identity) {
	router := k.router.Load()
	k.files = shrink.Open(ctx, shrink.Options{Records: k.store, Node: node, Logger: k.logger}, filesOf(router)...)
	for _, rows := range router.Tables() {
		if k.files.IsFaulty(tableID(rows)) {
			router.SetFaulty(rows.Name)
		}
		overridden(rows.Changes, nil, rows).Log(fileOf(rows).Path, "", rows.Name, k.logger)
	}
}

// ReviewFiles compares the files of the next router's tables with those in effect.
func (k *Keeper) ReviewFiles(next *routing.Router, review shrink.Review) {
	if !k.IsOpen() {
		return // Open compares them with the stored counts
	}
	for _, rows := range next.Tables() {
		file := fileOf(rows)
		k.files.Review(file, review)
		if current := k.router.Load().Table(rows.Name); current != nil && current.Kind == rows.Kind {
			overridden(current.Changes, current, rows).Warn(file.Path, "", rows.Name, review.Problems)
		}
	}
}

// overridden compares the next file with the current one, which is nil at a start.
func overridden(changes []realm.Entry, current, next *routing.Rows) (keys overlay.Overridden) {
	for rest := changes; len(rest) > 0; {
		key := rest[0].Key
		var changed []storedRow
		for ; len(rest) > 0 && rest[0].Key == key; rest = rest[1:] { // the rows of one key are adjacent
			if rest[0].Target != "" {
				changed = append(changed, storedRowOf(rest[0].Target, rest[0].Rewrite))
			}
		}
		if after := fileRowsOf(next, key); !sameRows(after, fileRowsOf(current, key)) && !sameRows(after, changed) {
			scope, match := key.Cells()
			keys = append(keys, scope+" "+match)
		}
	}
	return keys
}

func fileRowsOf(rows *routing.Rows, key realm.Key) (found []storedRow) {
	if rows == nil {
		return nil
	}
	for _, row := range rows.Loaded.Find(key, nil) {
		entry := fileEntry(rows, key, row)
		found = append(found, storedRowOf(entry.Target, entry.Rewrite))
	}
	return found
}

func sameRows(these, those []storedRow) bool {
	return slices.EqualFunc(these, those, func(a, b storedRow) bool {
		a.Target, b.Target = strings.ToLower(a.Target), strings.ToLower(b.Target)
		return a == b
	})
}

// Sources implements dataset.Sourced.
func (t *table) Sources() []dataset.Source {
	rows, err := t.rows()
	if err != nil {
		return nil
	}
	sources := t.keeper.files.Sources(tableID(rows))
	for i := range sources {
		sources[i].Name = "file"
	}
	return sources
}
