package store

import (
	"bytes"
	"iter"
	"maps"
	"sort"

	"github.com/hashicorp/go-memdb"
)

const (
	maxRun = 128
	// onlyIndex is what go-memdb calls a table's first index. Each of our indexes is a table of runs.
	onlyIndex = "id"
)

// run is consecutive entries of an index. go-memdb spends about 600 bytes on each object, so its objects
// are runs and not records. A run is never changed once it is inserted.
//
// Its keys lie end to end, so that a search reads few cache lines and the collector has few objects to mark.
type run struct {
	bound   Key // its keys are at most this, and above the previous run's; nil in the last run
	keys    []byte
	ends    []uint32 // of each key in keys
	records []any
}

func (r *run) key(i int) Key { return r.keys[r.start(i):r.ends[i]] }

func (r *run) start(i int) uint32 {
	if i == 0 {
		return 0
	}
	return r.ends[i-1]
}

// seek returns the place of the first key that is at least this one.
func (r *run) seek(key Key) int {
	return sort.Search(len(r.ends), func(i int) bool { return bytes.Compare(r.key(i), key) >= 0 })
}

// byBound is go-memdb's indexer for runs.
type byBound struct{}

// FromObject implements memdb.SingleIndexer.
func (byBound) FromObject(object any) (bool, []byte, error) {
	if bound := object.(*run).bound; bound != nil {
		return true, append([]byte{0}, bound...), nil
	}
	return true, []byte{1}, nil
}

// FromArgs implements memdb.Indexer. Its argument is from soughtBound.
func (byBound) FromArgs(args ...any) ([]byte, error) { return args[0].([]byte), nil }

func soughtBound(key Key) []byte { return append(append(make([]byte, 0, 1+len(key)), 0), key...) }

// snapshot is the store after one commit. All who read it share it.
type snapshot struct {
	txn *memdb.Txn // read-only, and so never changed
	// short has the indexes of at most one run, which are read without go-memdb, since it allocates for
	// every search. Most requests look in some empty indexes, such as the operator's changes.
	short map[*index]*run
}

// nextSnapshot returns the snapshot after a commit to db that has changed these indexes.
func nextSnapshot(db *memdb.MemDB, short map[*index]*run, changed iter.Seq[*index]) *snapshot {
	next := &snapshot{db.Txn(false), map[*index]*run{}}
	maps.Copy(next.short, short)
	for in := range changed {
		if first := nextRun(next.runsFrom(in, nil)); first.bound == nil {
			next.short[in] = first
		} else {
			delete(next.short, in)
		}
	}
	return next
}

// runsFrom starts at the run where key belongs.
func (s *snapshot) runsFrom(in *index, key Key) memdb.ResultIterator {
	runs, err := s.txn.LowerBound(in.path, onlyIndex, soughtBound(key))
	mustBeOpened(err)
	return runs
}

// nextRun returns an empty last run for an index that was never written.
func nextRun(runs memdb.ResultIterator) *run {
	if next, ok := runs.Next().(*run); ok {
		return next
	}
	return &run{}
}

// find returns the run where key belongs and, unless that is the last, those that follow.
func (s *snapshot) find(in *index, key Key) (*run, memdb.ResultIterator) {
	if only := s.short[in]; only != nil {
		return only, nil
	}
	runs := s.runsFrom(in, key)
	return nextRun(runs), runs
}

func (s *snapshot) get(in *index, key Key) any {
	found, _ := s.find(in, key)
	if i := found.seek(key); i < len(found.records) && bytes.Equal(found.key(i), key) {
		return found.records[i]
	}
	return nil
}

func (s *snapshot) scan(in *index, start, first Key, yield func(any) bool) {
	found, rest := s.find(in, first)
	for i := found.seek(first); ; found, i = nextRun(rest), 0 {
		for ; i < len(found.records); i++ {
			if !bytes.HasPrefix(found.key(i), start) || !yield(found.records[i]) {
				return
			}
		}
		if found.bound == nil {
			return
		}
	}
}
