// Package file is the driver of `store: file:DIR`. It keeps records in one bbolt file, with checksums.
package file

import (
	"cmp"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"hash/maphash"
	"log/slog"
	"path/filepath"
	"runtime/debug"

	"github.com/gofrs/flock"
	"go.etcd.io/bbolt"

	"github.com/secant-dra/secant/internal/store/driver"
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

// keyHash stands for a table and a key. At 128 bits a collision is out of the question, and a map with no
// pointers lets the garbage collector skip millions of entries.
type keyHash [2]uint64

type file struct {
	path   string
	health *health
	lock   *flock.Flock
	db     *bbolt.DB
	header header
	seeds  [2]maphash.Seed
	slots  map[keyHash]slot
	broken error // set once it is not known what the disk holds
}

// Open locks the folder, and opens or creates the store in it for a backend of this kind.
func Open(folder, kind string, logger *slog.Logger) (driver.Driver, error) {
	lock, err := lockFolder(folder)
	if err != nil {
		return nil, withFolderAdvice(err)
	}
	f := &file{
		path: filepath.Join(folder, recordsName), health: newHealth(folder, logger), lock: lock,
		seeds: [2]maphash.Seed{maphash.MakeSeed(), maphash.MakeSeed()}, slots: map[keyHash]slot{},
	}
	err = createIfAbsent(f.path, header{Version: formatVersion, Kind: kind}.write)
	if err == nil {
		err = f.guarded(func() error { return f.open(kind) })
	}
	if err != nil {
		return nil, errors.Join(withFolderAdvice(err), f.Close())
	}
	return f, nil
}

func (f *file) hash(table string, key []byte) keyHash {
	name := append(append(append(make([]byte, 0, 128), table...), '/'), key...)
	return keyHash{maphash.Bytes(f.seeds[0], name), maphash.Bytes(f.seeds[1], name)}
}

func (f *file) open(kind string) (err error) {
	if err := checkPages(f.path); err != nil {
		return err
	}
	f.db, err = openBolt(f.path)
	if err != nil {
		return fmt.Errorf("cannot be opened: %w", err)
	}
	switch err := f.db.View(f.header.read); {
	case err != nil:
		return err
	case f.header.Version > formatVersion:
		return fmt.Errorf("has format version %d, and this version of Secant reads up to %d: run a newer one",
			f.header.Version, formatVersion)
	case f.header.Kind != kind:
		return fmt.Errorf("belongs to a backend of kind %s, not %s: each needs a folder of its own", f.header.Kind, kind)
	}
	return nil
}

// guarded adds the file's path to work's error. It also reports a panic as damage, since bbolt panics at a
// bad page, and faults if the disk cannot supply one.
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

// seal appends the checksum to a record.
func seal(key, encoded []byte) (value []byte, sum uint32) {
	sum = checksum(key, encoded)
	return binary.BigEndian.AppendUint32(encoded, sum), sum
}

func unseal(key, value []byte) (encoded []byte, sum uint32, valid bool) {
	end := len(value) - crc32.Size
	if end <= 0 {
		return nil, 0, false
	}
	sum = binary.BigEndian.Uint32(value[end:])
	return value[:end], sum, sum == checksum(key, value[:end])
}

// slotName is what a record's checksum covers besides the record. Its last 8 bytes are the key in the bucket.
func slotName(table string, number uint64) []byte {
	return binary.BigEndian.AppendUint64(append(make([]byte, 0, 32), table...), number)
}

func (h *header) read(tx *bbolt.Tx) error {
	bucket := tx.Bucket([]byte(headerBucket))
	if bucket == nil {
		return damage("it has no header")
	}
	encoded, _, valid := unseal([]byte(headerKey), bucket.Get([]byte(headerKey)))
	if !valid || driver.Unmarshal(encoded, h) != nil {
		return damage("its header is unreadable")
	}
	return nil
}

func (h header) write(tx *bbolt.Tx) error {
	encoded, err := driver.Marshal(h)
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

func (f *file) Load(ctx context.Context, replica driver.Replica) error {
	return replica.Replace(func(put driver.Put) (uint64, error) { return f.header.Sequence, f.readAll(ctx, put) })
}

func (f *file) readAll(ctx context.Context, put driver.Put) error {
	var digest uint64
	var name []byte
	read := func(table string, key, value []byte) error {
		name = append(append(name[:0], table...), key...)
		encoded, sum, valid := unseal(name, value)
		if !valid {
			return damage("record %x of %q fails its checksum", key, table)
		}
		digest += uint64(sum)
		recordKey, err := put(table, nil, encoded)
		if err != nil {
			return damage("record %x of %q: %v", key, table, err)
		}
		if recordKey != nil {
			f.slots[f.hash(table, recordKey)] = slot{binary.BigEndian.Uint64(key), sum}
		}
		if err := ctx.Err(); err != nil {
			return fmt.Errorf("was not read to its end: %w", err)
		}
		return nil
	}
	return f.guarded(func() error {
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

func (f *file) Commit(_ context.Context, changes []driver.Change, sequence uint64) error {
	err := f.commit(changes, sequence)
	f.health.note(err, f.broken != nil)
	return err
}

func (f *file) commit(changes []driver.Change, sequence uint64) error {
	if f.broken != nil {
		return f.broken
	}
	next := f.header
	next.Sequence = sequence
	moved := make(map[keyHash]slot, len(changes)) // the zero slot for a record that has gone
	var attempt int
	err := f.guarded(func() error {
		err := f.db.Update(func(tx *bbolt.Tx) error {
			attempt = tx.ID()
			for _, each := range changes {
				if err := f.write(tx, each, &next, moved); err != nil {
					return err
				}
			}
			return next.write(tx)
		})
		if err != nil {
			return fmt.Errorf("cannot be written: %w", err)
		}
		return nil
	})
	if err != nil {
		if errors.Is(err, errDamaged) || !f.rolledBack(attempt) {
			f.broken = fmt.Errorf("%w; it takes no more writes until a restart", err)
			return f.broken
		}
		return err
	}
	f.header = next
	for hash, to := range moved {
		if to.number == 0 {
			delete(f.slots, hash)
		} else {
			f.slots[hash] = to
		}
	}
	return nil
}

// rolledBack reports whether a failed transaction has left no trace, which is not so if only its last sync failed.
func (f *file) rolledBack(transaction int) (before bool) {
	err := f.guarded(func() error {
		return f.db.View(func(tx *bbolt.Tx) error { before = tx.ID() < transaction; return nil })
	})
	return err == nil && before
}

// write makes one change, and notes its effect in next and moved.
func (f *file) write(tx *bbolt.Tx, change driver.Change, next *header, moved map[keyHash]slot) error {
	bucket, err := tx.CreateBucketIfNotExists([]byte(change.Table))
	if err != nil {
		return err
	}
	bucket.FillPercent = 0.9 // slots are only added at the end
	hash := f.hash(change.Table, change.Key)
	var at slot
	if change.Existed {
		at = cmp.Or(moved[hash], f.slots[hash])
		next.Digest -= uint64(at.checksum)
	} else {
		next.LastSlot++
		at.number = next.LastSlot
	}
	name := slotName(change.Table, at.number)
	if change.Value == nil {
		moved[hash] = slot{}
		return bucket.Delete(name[len(change.Table):])
	}
	value, sum := seal(name, change.Value)
	moved[hash] = slot{at.number, sum}
	next.Digest += uint64(sum)
	return bucket.Put(name[len(change.Table):], value)
}

func (f *file) Health() driver.Health { return *f.health.latest.Load() }

func (f *file) Close() error {
	f.health.close()
	var err error
	if f.db != nil {
		err = f.db.Close()
	}
	return errors.Join(err, f.lock.Close())
}
