package tablerows

import (
	"fmt"
	"slices"
	"strconv"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// The columns that both kinds of table have.
const (
	targetColumn           = "target"
	destinationRealmColumn = "set_destination_realm"
	addressRealmColumn     = "set_address_realm"
	sourceColumn           = "source"
	lineColumn             = "line"
)

// Source says where a row comes from, or why it is not in effect.
type Source string

// The values of the source column.
const (
	FromFile  Source = "file"
	FromAPI   Source = "api"
	Removed   Source = "removed"
	Suspended Source = "suspended"
)

// SourceOf returns the source of a row that is in effect.
func SourceOf(entry realm.Entry) Source {
	if entry.Line == 0 {
		return FromAPI
	}
	return FromFile
}

// shape is what differs between the kinds of table.
type shape struct {
	kind         routing.TableKind
	scope, match string // the key's columns
	lookups      []string
	readKey      func(*csvfile.Row) realm.Key
}

func shapeOf(kind routing.TableKind) shape {
	if kind == routing.AddressTable {
		return shape{kind, "address_realm", "range", []string{"address"}, realm.ReadAddressKey}
	}
	return shape{kind, "type", "match", []string{"imsi", "msisdn", "user"}, realm.ReadIdentityKey}
}

func (s shape) columns() []string {
	return []string{s.scope, s.match, targetColumn, destinationRealmColumn, addressRealmColumn, sourceColumn, lineColumn}
}

// expect returns the columns of a record that names a key.
func (s shape) expect(required ...string) csvfile.Columns {
	required = append([]string{s.match}, required...)
	if s.kind == routing.IdentityTable {
		required = append(required, s.scope)
	}
	others := slices.DeleteFunc(s.columns(), func(column string) bool { return slices.Contains(required, column) })
	return csvfile.Columns{Required: required, Optional: others}
}

func (s shape) parseKey(scope, match string, problems input.Problems) (key realm.Key) {
	columns := csvfile.Columns{Required: []string{s.scope, s.match}}
	csvfile.ReadRecords("key", []dataset.Record{{s.scope: scope, s.match: match}}, columns, problems, func(row *csvfile.Row) {
		key = s.readKey(row)
	})
	return key
}

func (s shape) record(entry realm.Entry, source Source) dataset.Record {
	scope, match := entry.Key.Cells()
	record := dataset.Record{s.scope: scope, s.match: match, sourceColumn: string(source)}
	set := func(column, cell string) {
		if cell != "" {
			record[column] = cell
		}
	}
	set(targetColumn, entry.Target)
	set(destinationRealmColumn, string(entry.Rewrite.DestinationRealm))
	set(addressRealmColumn, entry.Rewrite.AddressRealm)
	if entry.Line > 0 {
		record[lineColumn] = strconv.Itoa(entry.Line)
	}
	return record
}

func storedRowOf(target string, rewrite realm.Rewrite) storedRow {
	return storedRow{Target: target, DestinationRealm: string(rewrite.DestinationRealm), AddressRealm: rewrite.AddressRealm}
}

func (r storedRow) entry(key realm.Key) realm.Entry {
	rewrite := realm.Rewrite{DestinationRealm: wire.Realm(r.DestinationRealm), AddressRealm: r.AddressRealm}
	return realm.Entry{Key: key, Target: r.Target, Rewrite: rewrite}
}

// table is a lookup table as a dataset.Editable.
type table struct {
	keeper *Keeper
	name   string
	shape
}

func (t *table) rows() (*routing.Rows, error) {
	if !t.keeper.IsOpen() {
		return nil, ErrUnread
	}
	if rows := t.keeper.router.Load().Table(t.name); rows != nil && rows.Kind == t.kind {
		return rows, nil
	}
	return nil, fmt.Errorf("table %s: %w", t.name, dataset.ErrNotFound)
}

func (t *table) Describe() dataset.Description {
	description := dataset.Description{
		Name: t.name, Columns: t.columns(), Key: []string{t.scope, t.match}, Filters: t.filters(),
		Durable: t.keeper.plan != store.Plan{},
	}
	if rows, err := t.rows(); err == nil {
		description.Count = rows.Len()
	}
	return description
}

func (t *table) filters() []string {
	return append([]string{t.scope, t.match, targetColumn, sourceColumn}, t.lookups...)
}
