package etcd

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"slices"
	"strings"

	pb "go.etcd.io/etcd/api/v3/etcdserverpb"

	"github.com/secant-dra/secant/internal/store/driver"
)

// The format of a store in etcd, which docs/storage.md describes. The order of the names matters: one
// watch covers all before stagedKeys, and one read all before recordKeys.
const (
	formatVersion = 1

	leaseKeys  = "duties/"
	headKey    = "head"
	queueKeys  = "queue/"
	recordKeys = "records/"
	stagedKeys = "staged/"
)

// MaxRecord is the most bytes that a record may have, with its key.
const MaxRecord = 1 << 20

// By default etcd takes 1.5 MiB in a request, and 128 operations in a transaction, less those of its
// parent if it is nested.
const (
	maxPartBytes  = 1 << 20
	flatEntries   = 120
	nestedEntries = 64
	maxPartLength = 60 * nestedEntries
	entryOverhead = 24
)

// head is rewritten by every commit, on condition that it is still what the writer saw.
type head struct {
	Version  uint64 `cbor:"1,keyasint,omitzero"`
	Kind     string `cbor:"2,keyasint,omitzero"`
	Sequence uint64 `cbor:"3,keyasint,omitzero"`
	// Commit is random, since revisions come again once etcd is restored from a snapshot.
	Commit uint64 `cbor:"4,keyasint,omitzero"`
	Parent uint64 `cbor:"5,keyasint,omitzero"`
	// Batch names a large write, and Parts counts its parts that are committed but not yet moved to the records' keys.
	Batch uint64 `cbor:"6,keyasint,omitzero"`
	Parts uint64 `cbor:"7,keyasint,omitzero"`
	// Removals counts the records that a commit with no batch deletes. Older etcds leave deletions out of a
	// watch that goes on at exactly the compacted revision.
	Removals uint64 `cbor:"8,keyasint,omitzero"`
}

// position is a head as etcd holds it. The zero value stands for none.
type position struct {
	head
	revision int64
	encoded  []byte
}

// follows reports whether p, which was read after earlier, can be of the same history.
func (p position) follows(earlier position) bool {
	return p.revision > earlier.revision || p.revision == earlier.revision && p.Commit == earlier.Commit
}

// entry is a record put, or deleted if there is none.
type entry struct {
	_      struct{} `cbor:",toarray"`
	Name   []byte   // the table's name, a slash, and the record's key
	Record []byte

	existed bool // before the commit; only its writer knows
}

// keyspace is the prefix of one store's keys. It ends in its only double slash, so it is no prefix of another store's.
type keyspace string

func newKeyspace(prefix string) keyspace {
	return keyspace("/" + strings.Join(strings.FieldsFunc(prefix, func(r rune) bool { return r == '/' }), "/") + "//")
}

func (k keyspace) key(name string) []byte { return []byte(string(k) + name) }

func (k keyspace) record(name []byte) []byte { return append(k.key(recordKeys), name...) }

func (k keyspace) batch(batch uint64) []byte {
	return fmt.Appendf(k.key(stagedKeys), "%016x/", batch)
}

func (k keyspace) part(batch, number uint64) []byte {
	return fmt.Appendf(k.batch(batch), "%08x", number)
}

// endOf bounds the keys that start with a prefix that ends in a slash.
func endOf(prefix []byte) []byte {
	end := bytes.Clone(prefix)
	end[len(end)-1]++
	return end
}

// randomID returns a number that is positive even as an int64.
func randomID() uint64 {
	var random [8]byte
	_, _ = rand.Read(random[:])
	return binary.BigEndian.Uint64(random[:])>>1 | 1
}

// partsOf gives each changed record's last state, in parts that fit one transaction each.
func (k keyspace) partsOf(changes []driver.Change) [][]entry {
	entries, places := make([]entry, 0, len(changes)), make(map[string]int, len(changes))
	for _, each := range changes {
		name := slices.Concat([]byte(each.Table), []byte("/"), each.Key)
		if at, ok := places[string(name)]; ok {
			entries[at].Record = each.Value
		} else {
			places[string(name)] = len(entries)
			entries = append(entries, entry{Name: name, Record: each.Value, existed: each.Existed})
		}
	}
	var parts [][]entry
	first, size := 0, 0
	for i, each := range entries {
		more := len(k) + len(recordKeys) + len(each.Name) + len(each.Record) + entryOverhead
		if i > first && (size+more > maxPartBytes || i-first == maxPartLength) {
			parts, first, size = append(parts, entries[first:i]), i, 0
		}
		size += more
	}
	return append(parts, entries[first:])
}

// operations writes a part, and leaves room for a few more operations in the transaction.
func (k keyspace) operations(part []entry) []*pb.RequestOp {
	flat := make([]*pb.RequestOp, len(part))
	for i, each := range part {
		if len(each.Record) == 0 {
			flat[i] = opDelete(k.record(each.Name), nil)
		} else {
			flat[i] = opPut(k.record(each.Name), each.Record, 0)
		}
	}
	if len(flat) <= flatEntries {
		return flat
	}
	var nested []*pb.RequestOp
	for some := range slices.Chunk(flat, nestedEntries) {
		nested = append(nested, &pb.RequestOp{Request: &pb.RequestOp_RequestTxn{RequestTxn: &pb.TxnRequest{Success: some}}})
	}
	return nested
}
