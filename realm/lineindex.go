package realm

import (
	"sort"
	"sync"
)

// lineIndex finds a table's rows by their lines, wherever the table keeps them.
type lineIndex struct {
	once   sync.Once
	parts  []part
	count  int
	places []uint32 // by line: the row's number through all parts, from 1; or 0 for no row
}

// part is rows that are stored side by side.
type part struct {
	before int // the rows of earlier parts
	row    func(i int) packedRow
	key    func(i int) Key
}

func (x *lineIndex) add(size int, row func(int) packedRow, key func(int) Key) {
	if size > 0 {
		x.parts = append(x.parts, part{x.count, row, key})
	}
	for i := range size {
		line := row(i).unpack().Line
		if missing := line + 1 - len(x.places); missing > 0 {
			x.places = append(x.places, make([]uint32, missing)...)
		}
		x.count++
		x.places[line] = uint32(x.count)
	}
}

func (x *lineIndex) addSpans(spans []span, key func(*span) Key) {
	x.add(len(spans), func(i int) packedRow { return spans[i].row }, func(i int) Key { return key(&spans[i]) })
}

func (x *lineIndex) addHashed(hashes *hashIndex, row func(entry) packedRow, key func(entry) Key) {
	if hashes.shards == nil {
		return
	}
	for shard := range hashes.shards {
		entries := hashes.shards[shard].entries
		x.add(len(entries), func(i int) packedRow { return row(entries[i]) }, func(i int) Key { return key(entries[i]) })
	}
}

func (x *lineIndex) addNumbers(numbers *hashIndex, form form, kind kind) {
	x.addHashed(numbers,
		func(e entry) packedRow { return packedRow(e.value()) },
		func(e entry) Key { return Key{form: form, kind: kind, first: point{low: e.key()}} })
}

func (x *lineIndex) addNames(names *nameIndex, form form) {
	x.addHashed(&names.hashes, func(e entry) packedRow {
		row, _ := names.at(e.value())
		return row
	}, func(e entry) Key {
		_, name := names.at(e.value())
		return Key{form: form, kind: userKind, name: string(name)}
	})
}

func (x *lineIndex) entries(of *contents, filter Filter, limit int) (entries []Entry) {
	for line := min(max(filter.AfterLine, 0), len(x.places)) + 1; line < len(x.places) && len(entries) < limit; line++ {
		place := int(x.places[line]) - 1
		if place < 0 {
			continue
		}
		in := &x.parts[sort.Search(len(x.parts), func(i int) bool { return x.parts[i].before > place })-1]
		row := in.row(place - in.before).unpack()
		if filter.Row != nil && !filter.Row(row) {
			continue
		}
		found := Entry{Key: in.key(place - in.before), Target: of.targets[row.Target].Name, Line: line}
		if rewrite := of.rewrites[row.Target]; rewrite != nil {
			found.Rewrite = *rewrite
		}
		if filter.Key == nil || filter.Key(found.Key) {
			entries = append(entries, found)
		}
	}
	return entries
}
