// Package datatest uses a backend's datasets and backups in tests.
package datatest

import (
	"bytes"
	"errors"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/internal/store/dataset"
)

// Set is a dataset whose failures end the test.
type Set struct {
	dataset.Set
	t *testing.T
}

// Of returns the backend's dataset with this name.
func Of(t *testing.T, holder backend.Backend, name string) Set {
	all := holder.(dataset.Holder).Datasets()
	return Set{all[slices.IndexFunc(all, func(each dataset.Set) bool { return each.Describe().Name == name })], t}
}

// Change applies a change.
func (s Set) Change(change dataset.Change) {
	s.t.Helper()
	if err := s.Set.(dataset.Editable).Apply(s.t.Context(), change); err != nil {
		s.t.Fatal(err)
	}
}

// Put adds or replaces records.
func (s Set) Put(records ...dataset.Record) {
	s.t.Helper()
	s.Change(dataset.Change{Put: records})
}

// Remove removes records.
func (s Set) Remove(records ...dataset.Record) {
	s.t.Helper()
	s.Change(dataset.Change{Remove: records})
}

// Refuses checks that a change is refused with this in the reason, and changes nothing.
func (s Set) Refuses(change dataset.Change, reason string) {
	s.t.Helper()
	before := s.All(nil)
	if len(change.Put) == 0 && !change.DryRun { // a dry run must foresee the refusal of a removal
		s.Refuses(dataset.Change{Remove: change.Remove, DryRun: true}, reason)
	}
	err := s.Set.(dataset.Editable).Apply(s.t.Context(), change)
	if !errors.As(err, new(*dataset.InvalidError)) || !strings.Contains(err.Error(), reason) {
		s.t.Errorf("got %v, want a refusal with %q", err, reason)
	}
	s.WantRecords(before)
}

// All returns the matches, in pages of two. With no filter it checks their count too.
func (s Set) All(match dataset.Record) []dataset.Record {
	s.t.Helper()
	var all []dataset.Record
	for query, more := (dataset.Query{Match: match, Limit: 2, Secrets: true}), true; more; more = query.After != "" {
		page, err := s.List(s.t.Context(), query)
		if err != nil {
			s.t.Fatal(err)
		}
		all, query.After = append(all, page.Records...), page.Next
	}
	if count := s.Describe().Count; match == nil && count != len(all) {
		s.t.Errorf("counts %d records, and lists %d", count, len(all))
	}
	return all
}

// Want checks one column of the matches.
func (s Set) Want(match dataset.Record, column string, want ...string) {
	s.t.Helper()
	var got []string
	for _, record := range s.All(match) {
		got = append(got, record[column])
	}
	if !slices.Equal(got, want) {
		s.t.Errorf("%v: %s is %q, want %q", match, column, got, want)
	}
}

// WantRecords checks all records.
func (s Set) WantRecords(want []dataset.Record) {
	s.t.Helper()
	if got := s.All(nil); !reflect.DeepEqual(got, want) {
		s.t.Errorf("listed %q, want %q", got, want)
	}
}

// Backup returns the backend's backup.
func Backup(t *testing.T, of backend.Backend) []byte {
	t.Helper()
	var backup bytes.Buffer
	if err := of.(dataset.Archiver).Backup(t.Context(), &backup); err != nil {
		t.Fatal(err)
	}
	return backup.Bytes()
}

// Restore restores a backup.
func Restore(t *testing.T, into backend.Backend, backup []byte) {
	t.Helper()
	if err := into.(dataset.Archiver).Restore(t.Context(), bytes.NewReader(backup)); err != nil {
		t.Fatal(err)
	}
}
