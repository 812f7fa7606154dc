package etcd

import (
	"slices"

	"github.com/secant-dra/secant/internal/store/driver"
)

// misplaced are the records that etcd holds under another name than their own. An earlier release put the binary
// address realms in keys in lower case, like those that are text. Such a record stays where it is, so that nodes of that
// release can go on, until a commit changes it or needs its place.
type misplaced struct {
	records map[string]entry  // by the name in etcd; each has its own name
	places  map[string]string // the name in etcd, by the record's own
}

func (m *misplaced) add(place string, record entry) {
	if m.records == nil {
		m.records, m.places = map[string]entry{}, map[string]string{}
	}
	m.records[place], m.places[string(record.Name)] = record, place
}

// forget notes that etcd has a new value under this name, and returns the record that was there, if it was misplaced.
// A commit that puts a record under its own name always clears its old place.
func (m *misplaced) forget(name []byte) (displaced entry, found bool) {
	if place, moved := m.places[string(name)]; moved {
		delete(m.records, place)
		delete(m.places, string(name))
	}
	displaced, found = m.records[string(name)]
	if found {
		delete(m.records, string(name))
		delete(m.places, string(displaced.Name))
	}
	return displaced, found
}

// withMoves returns the changes, after those that move each misplaced record that they concern to its own name.
func (m *misplaced) withMoves(changes []driver.Change) []driver.Change {
	if len(m.records) == 0 {
		return changes
	}
	var moves []driver.Change
	for _, each := range changes {
		place := each.Table + "/" + string(each.Key)
		if held, isMisplaced := m.places[place]; isMisplaced {
			place = held
		}
		if record, found := m.records[place]; found {
			start := len(each.Table) + 1
			moves = append(moves,
				driver.Change{Table: each.Table, Key: []byte(place[start:]), Existed: true},
				driver.Change{Table: each.Table, Key: record.Name[start:], Value: record.Record})
		}
	}
	return slices.Concat(moves, changes)
}

// committed forgets the records that a commit of this node has moved.
func (m *misplaced) committed(parts [][]entry) {
	for i := 0; i < len(parts) && len(m.records) > 0; i++ {
		for _, each := range parts[i] {
			m.forget(each.Name)
		}
	}
}
