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
	places []uint32 // by line: the row's place, counted from 1 across all parts; 0 for no row
}

// part is a run of places in one of the table's indexes. A place holds one row, or a bucket of names on different
// lines.
type part struct {
	before int // the places of earlier parts
	row    func(place, line int) Row
	key    func(place, line int) Key
}

// mark records that the line's row is at this place of the part that is added next.
func (x *lineIndex) mark(line, place int) {
	if missing := line + 1 - len(x.places); missing > 0 {
		x.places = append(x.places, make([]uint32, missing)...)
	}
	x.places[line] = uint32(x.count + place + 1)
}

func (x *lineIndex) addPart(places int, row func(place, line int) Row, key func(place, line int) Key) {
	if places > 0 {
		x.parts = append(x.parts, part{x.count, row, key})
		x.count += places
	}
}

// add adds a part that has one row in each place.
func (x *lineIndex) add(size int, row func(int) Row, key func(int) Key) {
	for i := range size {
		x.mark(row(i).Line, i)
	}
	x.addPart(size, func(i, _ int) Row { return row(i) }, func(i, _ int) Key { return key(i) })
}

func (x *lineIndex) addSpans(spans []span, key func(*span) Key) {
	x.add(len(spans), func(i int) Row { return spans[i].row.unpack() }, func(i int) Key { return key(&spans[i]) })
}

func (x *lineIndex) addNumbers(numbers *hashIndex, form form, kind kind) {
	for _, s := range numbers.all() {
		x.add(int(s.length()),
			func(i int) Row { return s.rowAt(uint32(i)) },
			func(i int) Key { return Key{form: form, kind: kind, first: point{low: s.keyAt(uint32(i))}} })
	}
}

func (x *lineIndex) addNames(names *nameIndex, form form) {
	for _, s := range names.shards {
		for bucket := range len(s.buckets) - 1 {
			for r := s.bucket(bucket); len(r) > 0; r = r.rest() {
				x.mark(r.row().unpack().Line, bucket)
			}
		}
		find := func(bucket, line int) records {
			r := s.bucket(bucket)
			for r.row().unpack().Line != line {
				r = r.rest()
			}
			return r
		}
		x.addPart(len(s.buckets)-1,
			func(bucket, line int) Row { return find(bucket, line).row().unpack() },
			func(bucket, line int) Key {
				return Key{form: form, kind: userKind, name: names.name(find(bucket, line).key())}
			})
	}
}

func (x *lineIndex) entries(of *contents, filter Filter, limit int) (entries []Entry) {
	for line := min(max(filter.AfterLine, 0), len(x.places)) + 1; line < len(x.places) && len(entries) < limit; line++ {
		place := int(x.places[line]) - 1
		if place < 0 {
			continue
		}
		in := &x.parts[sort.Search(len(x.parts), func(i int) bool { return x.parts[i].before > place })-1]
		row := in.row(place-in.before, line)
		if filter.Row != nil && !filter.Row(row) {
			continue
		}
		found := Entry{Key: in.key(place-in.before, line), Target: of.targets[row.Target].Name, Line: line}
		if rewrite := of.rewrites[row.Target]; rewrite != nil {
			found.Rewrite = *rewrite
		}
		if filter.Key == nil || filter.Key(found.Key) {
			entries = append(entries, found)
		}
	}
	return entries
}
