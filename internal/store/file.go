package store

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"path/filepath"
	"reflect"
	"runtime/debug"

	"github.com/gofrs/flock"
	"go.etcd.io/bbolt"
)

const (
	formatVersion = 1

	headerBucket = "_store"
	headerKey    = "header"
)

var errDamaged = errors.New("is damaged, and was left as it is: restore a copy, or move it away to start empty")

func damage(format string, args ...any) error {
	return fmt.Errorf("%w (%s)", errDamaged, fmt.Sprintf(format, args...))
}

// header describes the whole file, and is rewritten by every commit.
type header struct {
	Version  uint64 `cbor:"1,keyasint,omitzero"`
	Kind     string `cbor:"2,keyasint,omitzero"`
	Sequence uint64 `cbor:"3,keyasint,omitzero"`
	LastSlot uint64 `cbor:"4,keyasint,omitzero"`
	// Digest is the sum of all records' checksums, which shows one that is missing or out of date.
	Digest uint64 `cbor:"5,keyasint,omitzero"`
}

// slot is where a record is in its table's bucket. Slots are numbered as they are taken, so the new
// records of a group share a few pages, where their keys would scatter them over one page each.
type slot struct {
	number   uint64
	checksum uint32
}

// holding is a record in a table. One record may be in two. It has addresses and no pointers, so that the
// collector skips the millions of them: the index keeps a record alive while it has a slot, and Go's heap does not move.
type holding struct{ table, record uintptr }

func holdingOf(table *index, record any) holding {
	return holding{reflect.ValueOf(table).Pointer(), reflect.ValueOf(record).Pointer()}
}

// file is the medium of file:DIR.
type file struct {
	path     string
	lock     *flock.Flock
	db       *bbolt.DB
	encoding *encoding
	tables   map[string]*index
	header   header
	slots    map[holding]slot
	broken   error // set once it is not known what the disk holds
}

func openFile(folder, kind string, encoding *encoding, tables []Schema) (*file, error) {
	lock, err := holdFolder(folder)
	if err != nil {
		return nil, withFolderAdvice(err)
	}
	f := &file{path: filepath.Join(folder, recordsName), lock: lock, encoding: encoding, tables: map[string]*index{}, slots: map[holding]slot{}}
	for _, table := range tables {
		f.tables[table.primaryIndex().table] = table.primaryIndex()
	}
	err = createIfAbsent(f.path, func(tx *bbolt.Tx) error { return f.putHeader(tx, header{Version: formatVersion, Kind: kind}) })
	if err == nil {
		err = f.guarded(func() error { return f.open(kind) })
	}
	if err != nil {
		return nil, errors.Join(withFolderAdvice(err), f.close())
	}
	return f, nil
}

func (f *file) open(kind string) (err error) {
	if err := checkPages(f.path); err != nil {
		return err
	}
	if f.db, err = openBolt(f.path); err != nil {
		return fmt.Errorf("cannot be opened: %w", err)
	}
	switch err := f.db.View(f.readHeader); {
	case err != nil:
		return err
	case f.header.Version > formatVersion:
		return fmt.Errorf("has format version %d, and this version of Secant reads up to %d: run a newer one", f.header.Version, formatVersion)
	case f.header.Kind != kind:
		return fmt.Errorf("belongs to a backend of kind %s, not %s: each needs a folder of its own", f.header.Kind, kind)
	}
	return nil
}

// guarded names the file in work's error. bbolt panics at a bad page, and faults if the disk cannot supply one.
func (f *file) guarded(work func() error) (err error) {
	defer debug.SetPanicOnFault(debug.SetPanicOnFault(true))
	defer func() {
		if cause := recover(); cause != nil {
			err = damage("%v", cause)
		}
		if err != nil {
			err = fmt.Errorf("%s %w", f.path, err)
		}
	}()
	return work()
}

func checksum(key, encoded []byte) uint32 {
	table := crc32.MakeTable(crc32.Castagnoli)
	return crc32.Update(crc32.Checksum(key, table), table, encoded)
}

func seal(key, encoded []byte) (value []byte, sum uint32) {
	sum = checksum(key, encoded)
	return binary.BigEndian.AppendUint32(encoded, sum), sum
}

func unseal(key, value []byte) (encoded []byte, sum uint32, sound bool) {
	end := len(value) - crc32.Size
	if end < 0 {
		return nil, 0, false
	}
	sum = binary.BigEndian.Uint32(value[end:])
	return value[:end], sum, sum == checksum(key, value[:end])
}

// slotName is what a record's checksum covers besides the record. Its last 8 bytes are the key in the bucket.
func slotName(table string, number uint64) Key {
	return append(make(Key, 0, usualKeyLength), table...).Uint64(number)
}

func (f *file) readHeader(tx *bbolt.Tx) error {
	bucket := tx.Bucket([]byte(headerBucket))
	if bucket == nil {
		return damage("it has no header")
	}
	encoded, _, sound := unseal([]byte(headerKey), bucket.Get([]byte(headerKey)))
	if !sound || f.encoding.decoder.Unmarshal(encoded, &f.header) != nil {
		return damage("its header is unreadable")
	}
	return nil
}

func (f *file) putHeader(tx *bbolt.Tx, next header) error {
	encoded, err := f.encoding.encode(next)
	if err != nil {
		return err
	}
	bucket, err := tx.CreateBucketIfNotExists([]byte(headerBucket))
	if err != nil {
		return err
	}
	value, _ := seal([]byte(headerKey), encoded)
	return bucket.Put([]byte(headerKey), value)
}

func (f *file) fetch(ctx context.Context, take func(change)) (uint64, error) {
	var digest uint64
	var name []byte
	read := func(table string, key, value []byte) error {
		name = append(append(name[:0], table...), key...)
		encoded, sum, sound := unseal(name, value)
		if !sound {
			return damage("record %x of %q fails its checksum", key, table)
		}
		digest += uint64(sum)
		known := f.tables[table]
		if known == nil { // a later release's, and left alone
			return nil
		}
		record, err := f.encoding.decode(known, encoded)
		if err != nil {
			return damage("record %x of %q: %v", key, table, err)
		}
		f.slots[holdingOf(known, record)] = slot{binary.BigEndian.Uint64(key), sum}
		if err := ctx.Err(); err != nil {
			return fmt.Errorf("was not read to its end: %w", err)
		}
		take(change{table: known, after: record})
		return nil
	}
	return f.header.Sequence, f.guarded(func() error {
		err := f.db.View(func(tx *bbolt.Tx) error {
			return tx.ForEach(func(name []byte, bucket *bbolt.Bucket) error {
				table := string(name)
				if table == headerBucket {
					return nil
				}
				return bucket.ForEach(func(key, value []byte) error { return read(table, key, value) })
			})
		})
		if err == nil && digest != f.header.Digest {
			return damage("records are missing or out of date")
		}
		return err
	})
}

func (f *file) commit(_ context.Context, changes []change, sequence uint64) error {
	if f.broken != nil {
		return f.broken
	}
	next := f.header
	next.Sequence = sequence
	moved := make(map[holding]slot, len(changes)) // the zero slot for a record that has gone
	var attempt int
	err := f.guarded(func() error {
		err := f.db.Update(func(tx *bbolt.Tx) error {
			attempt = tx.ID()
			for _, each := range changes {
				if err := f.write(tx, each, &next, moved); err != nil {
					return err
				}
			}
			return f.putHeader(tx, next)
		})
		if err != nil {
			return fmt.Errorf("cannot be written: %w", err)
		}
		return nil
	})
	if err != nil {
		if errors.Is(err, errDamaged) || !f.isBefore(attempt) {
			f.broken = fmt.Errorf("%w; it takes no more writes until a restart", err)
			return f.broken
		}
		return err
	}
	f.header = next
	for record, to := range moved {
		if to.number == 0 {
			delete(f.slots, record)
		} else {
			f.slots[record] = to
		}
	}
	return nil
}

// isBefore reports whether a failed transaction has left no trace. One whose last sync failed has.
func (f *file) isBefore(transaction int) (before bool) {
	err := f.guarded(func() error {
		return f.db.View(func(tx *bbolt.Tx) error { before = tx.ID() < transaction; return nil })
	})
	return err == nil && before
}

// write makes one change, and notes its effect in next and moved.
func (f *file) write(tx *bbolt.Tx, one change, next *header, moved map[holding]slot) error {
	table := one.table.table
	bucket, err := tx.CreateBucketIfNotExists([]byte(table))
	if err != nil {
		return err
	}
	bucket.FillPercent = 0.9 // slots are only added at the end
	var at slot
	if one.before == nil {
		next.LastSlot++
		at.number = next.LastSlot
	} else {
		before := holdingOf(one.table, one.before)
		if at = moved[before]; at.number == 0 {
			at = f.slots[before]
		}
		moved[before] = slot{}
		next.Digest -= uint64(at.checksum)
	}
	name := slotName(table, at.number)
	if one.after == nil {
		return bucket.Delete(name[len(table):])
	}
	value, sum := seal(name, one.encoded)
	moved[holdingOf(one.table, one.after)] = slot{at.number, sum}
	next.Digest += uint64(sum)
	return bucket.Put(name[len(table):], value)
}

func (*file) news() <-chan struct{} { return nil }

func (f *file) close() error {
	var err error
	if f.db != nil {
		err = f.db.Close()
	}
	return errors.Join(err, f.lock.Close())
}
