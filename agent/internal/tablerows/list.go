package tablerows

import (
	"cmp"
	"context"
	"encoding/hex"
	"fmt"
	"iter"
	"net/netip"
	"slices"
	"sort"
	"strconv"
	"strings"

	"github.com/secant-dra/secant/internal/diameter/addressrealm"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/input/csvfile"
	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/internal/store/listing"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
	"github.com/secant-dra/secant/wire"
)

// UnmarshalText reads a source in any case.
func (s *Source) UnmarshalText(text []byte) error {
	return input.ParseEnum(s, text, "a source", FromFile, FromAPI, Removed, Suspended)
}

// search is a query that has been read.
type search struct {
	scope, target string
	source        Source
	key           *realm.Key
	lookUp        func(*routing.Rows) []realm.Row
}

// A cursor starts with the part of the listing that it is in. The parts sort in this order.
const (
	inChanges = "api-"
	inFile    = "file-"
	inLookup  = "match-"
)

// listed is a row with the cursor that follows it.
type listed struct {
	realm.Entry
	source Source
	cursor string
}

// List gives the changes by key and then the file's rows by line; or for a lookup, the best row first.
func (t *table) List(_ context.Context, query dataset.Query) (dataset.Page, error) {
	rows, err := t.rows()
	if err != nil {
		return dataset.Page{}, err
	}
	problems := input.NewProblems()
	s := t.readSearch(query.Match, problems)
	position := readCursor(query.After, problems)
	if err := listing.Refusal(problems); err != nil {
		return dataset.Page{}, err
	}
	limit := max(query.Limit, 1)
	var found []listed
	if s.lookUp != nil {
		for i, entry := range Entries(rows, s.lookUp(rows)) {
			if i >= position && s.admits(entry, SourceOf(entry)) {
				found = append(found, listed{entry, SourceOf(entry), inLookup + strconv.Itoa(i+1)})
			}
		}
	} else {
		if position == 0 {
			found = s.changes(rows, query.After, limit+1)
		}
		if len(found) <= limit && cmp.Or(s.source, FromFile) == FromFile {
			for _, entry := range s.fileRows(rows, position, limit+1-len(found)) {
				found = append(found, listed{entry, FromFile, inFile + strconv.Itoa(entry.Line)})
			}
		}
	}
	page := dataset.Page{Records: []dataset.Record{}}
	if len(found) > limit {
		found, page.Next = found[:limit], found[limit-1].cursor
	}
	for _, each := range found {
		page.Records = append(page.Records, t.record(each.Entry, each.source))
	}
	return page, nil
}

// readCursor returns the line or count that the cursor holds, or zero if it is among the changes.
func readCursor(cursor string, problems input.Problems) int {
	if cursor == "" || strings.HasPrefix(cursor, inChanges) {
		return 0
	}
	part, number, _ := strings.Cut(cursor, "-")
	position, err := strconv.Atoi(number)
	if err != nil || position < 1 || part+"-" != inFile && part+"-" != inLookup {
		problems.Errorf("after", "%.80q is not a place in this table: expected the `next` of the page before", cursor)
	}
	return position
}

func (t *table) readSearch(match dataset.Record, problems input.Problems) (s search) {
	if len(match) == 0 {
		return s
	}
	csvfile.ReadRecords("query", []dataset.Record{match}, csvfile.Columns{Optional: t.filters()}, problems, func(row *csvfile.Row) {
		s.target = row.Get(targetColumn)
		row.Text(sourceColumn, &s.source)
		s.lookUp = t.readLookup(row)
		switch scope := row.Get(t.scope); {
		case row.Get(t.match) != "":
			s.key = new(t.readKey(row))
		case scope == "" || s.lookUp != nil && t.kind == routing.AddressTable: // there it is part of what is looked up
		case t.kind == routing.IdentityTable && !slices.Contains(t.lookups, strings.ToLower(scope)):
			row.Errorf(t.scope, "%.80q is not a type of identity: expected imsi, msisdn or user", scope)
		default:
			s.scope = scope
		}
	})
	return s
}

func (t *table) readLookup(row *csvfile.Row) func(*routing.Rows) []realm.Row {
	if prefix, ok := row.Prefix("address"); ok {
		key := wire.AddressKey{Prefix: prefix, Realm: []byte(row.Get(t.scope))}
		return func(rows *routing.Rows) []realm.Row { return rows.ByAddress(key, routing.Fanout, nil) }
	}
	var key wire.UserKey
	if name := row.Get("user"); name != "" {
		key = wire.UserKeyOf([]byte(name))
	}
	if imsi, ok := row.IMSI("imsi"); ok {
		key.IMSI = imsi
	}
	key.MSISDN, _ = row.MSISDN("msisdn")
	if key.IMSI == 0 && key.MSISDN == 0 && key.Name == nil {
		return nil
	}
	return func(rows *routing.Rows) []realm.Row { return rows.ByUser(key, nil) }
}

func (s *search) admits(entry realm.Entry, source Source) bool {
	inEffect := source == FromFile || source == FromAPI
	return (s.source == source || s.source == "" && inEffect) && s.admitsTarget(entry.Target) && s.admitsKey(entry.Key)
}

func (s *search) admitsTarget(name string) bool {
	return s.target == "" || strings.EqualFold(s.target, name)
}

func (s *search) admitsKey(key realm.Key) bool {
	if s.scope == "" {
		return s.key == nil || *s.key == key
	}
	scope, _ := key.Cells()
	return scope == s.scope || strings.EqualFold(scope, s.scope) && addressrealm.IsText(scope)
}

func (s *search) changes(rows *routing.Rows, after string, limit int) (found []listed) {
	entries, source := rows.Changes, FromAPI
	if s.source == Suspended {
		entries, source = rows.Suspended, Suspended
	}
	first := sort.Search(len(entries), func(i int) bool { return changeCursor(entries, i) > after })
	for i := first; i < len(entries) && len(found) < limit; i++ {
		each := listed{Entry: entries[i], source: source}
		if each.Target == "" {
			each.source = Removed
		}
		if s.admits(each.Entry, each.source) {
			each.cursor = changeCursor(entries, i)
			found = append(found, each)
		}
	}
	return found
}

// changeCursor ascends with i, since it spells the key as the store does, whose order the changes have.
func changeCursor(entries []realm.Entry, i int) string {
	place := 0 // among the rows of one key, which are adjacent
	for place < i && entries[i-place-1].Key == entries[i].Key {
		place++
	}
	scope, match := entries[i].Key.Cells()
	return fmt.Sprintf("%s%s-%08d", inChanges, hex.EncodeToString(store.Key(nil).Text(scope).Text(match)), place)
}

func (s *search) fileRows(rows *routing.Rows, afterLine, limit int) (entries []realm.Entry) {
	var targets []bool
	for _, target := range rows.Loaded.Targets() {
		targets = append(targets, s.admitsTarget(target.Name))
	}
	filter := realm.Filter{AfterLine: afterLine, Key: s.admitsKey, Row: func(row realm.Row) bool {
		return row.Line > afterLine && targets[row.Target] && (rows.Overlay == nil || !rows.Overlay.Hides(row.Line))
	}}
	if s.key == nil {
		return rows.Loaded.Entries(filter, limit)
	}
	for _, row := range rows.Loaded.Find(*s.key, nil) {
		if filter.Row(row) {
			entries = append(entries, fileEntry(rows, *s.key, row))
		}
	}
	return entries
}

// Entries returns the whole of each row that a lookup found, in the same order.
func Entries(rows *routing.Rows, found []realm.Row) []realm.Entry {
	entries := make([]realm.Entry, len(found))
	for i, row := range found {
		if row.Line == 0 {
			entries[i] = rows.Changes[row.Target-len(rows.Loaded.Targets())]
		} else {
			entries[i] = rows.Loaded.Entries(realm.Filter{AfterLine: row.Line - 1}, 1)[0]
		}
	}
	return entries
}

// Overlapping yields an address table's rows in effect, of every address realm, that hold any address from first to last.
// It reads the whole table.
func Overlapping(rows *routing.Rows, first, last netip.Addr) iter.Seq[realm.Entry] {
	const batch = 1024
	filter := realm.Filter{
		Row: func(row realm.Row) bool { return rows.Overlay == nil || !rows.Overlay.Hides(row.Line) },
		Key: func(key realm.Key) bool {
			from, to := key.Range()
			return !last.Less(from) && !to.Less(first)
		},
	}
	return func(yield func(realm.Entry) bool) {
		for _, change := range rows.Changes {
			if change.Target != "" && filter.Key(change.Key) && !yield(change) {
				return
			}
		}
		for rest := filter; ; {
			entries := rows.Loaded.Entries(rest, batch)
			for _, entry := range entries {
				if !yield(entry) {
					return
				}
			}
			if len(entries) < batch {
				return
			}
			rest.AfterLine = entries[batch-1].Line
		}
	}
}
