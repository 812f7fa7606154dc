package store

import (
	"bytes"
	"encoding/binary"
	"encoding/hex"
	"errors"
	"hash/crc32"
	"math/rand/v2"
	"net/netip"
	"os"
	"path/filepath"
	"reflect"
	"runtime"
	"strings"
	"testing"
	"time"

	"go.etcd.io/bbolt"
)

// The file driver's names, as docs/storage.md gives them.
const recordsName, lockName, headerBucket, privateFile = "records.db", "lock", "_store", 0o600

func isDamaged(err error) bool {
	return err != nil && strings.Contains(err.Error(), "is damaged, and was left as it is")
}

func must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// filled returns a closed store with branch, leaf, overflow and free pages.
func filled(t *testing.T) (plan Plan, path string, model map[uint16]string) {
	plan, model = filePlan(t.TempDir()), map[uint16]string{999: strings.Repeat("long", 1200)}
	records := []row{{999, model[999]}}
	for id := range uint16(300) {
		records, model[id] = append(records, row{id, "a"}), "a"
	}
	s := open(t, plan)
	must(t, put(t.Context(), s, records...))
	model[7] = "ab"
	must(t, errors.Join(put(t.Context(), s, row{7, "ab"}), s.Close()))
	return plan, filepath.Join(plan.setting.place, recordsName), model
}

func mustRefuse(t *testing.T, plan Plan, path, cause string) {
	t.Helper()
	before, _ := os.ReadFile(path)
	if _, err := plan.Open(t.Context(), rows); err == nil || !strings.Contains(err.Error(), path+" "+cause) {
		t.Errorf("got %v, want %q", err, path+" "+cause)
	}
	if after, _ := os.ReadFile(path); !bytes.Equal(before, after) {
		t.Error("the refused file was changed")
	}
}

func TestAnUnusableStoreIsRefusedByNameAndLeftAlone(t *testing.T) {
	plan, path, model := filled(t)
	sound, err := os.ReadFile(path)
	must(t, err)
	for _, content := range [][]byte{
		nil, sound[:50], sound[:os.Getpagesize()], sound[:5*os.Getpagesize()],
		bytes.Repeat([]byte("junk"), 9000), make([]byte, len(sound)),
	} {
		must(t, os.WriteFile(path, content, privateFile))
		mustRefuse(t, plan, path, "is damaged")
	}
	edit := func(change func(*bbolt.Tx) error) {
		must(t, os.WriteFile(path, sound, privateFile))
		db, err := bbolt.Open(path, privateFile, nil)
		must(t, err)
		must(t, errors.Join(db.Update(change), db.Close()))
	}
	edit(func(tx *bbolt.Tx) error { return tx.Bucket([]byte("rows")).Delete(Key(nil).Uint64(5)) })
	mustRefuse(t, plan, path, "is damaged")
	edit(func(tx *bbolt.Tx) error { return tx.DeleteBucket([]byte(headerBucket)) })
	mustRefuse(t, plan, path, "is damaged")
	const version2 = "\xa1\x01\x02"
	sum := crc32.Checksum([]byte("header"+version2), crc32.MakeTable(crc32.Castagnoli))
	edit(func(tx *bbolt.Tx) error {
		return tx.Bucket([]byte(headerBucket)).Put([]byte("header"), binary.BigEndian.AppendUint32([]byte(version2), sum))
	})
	mustRefuse(t, plan, path, "has format version 2")

	must(t, os.WriteFile(path, sound, privateFile))
	mustRefuse(t, Plan{setting: plan.setting, kind: "other"}, path, "belongs to a backend of kind test, not other")
	s := open(t, plan)
	mustRefuse(t, plan, plan.setting.place, "is held by another")
	mustHold(t, s, model)
}

func TestAFlippedBitIsRefusedOrHarmless(t *testing.T) {
	plan, path, model := filled(t)
	content, err := os.ReadFile(path)
	must(t, err)
	content = content[:len(bytes.TrimRight(content, "\x00"))/os.Getpagesize()*os.Getpagesize()+os.Getpagesize()]
	must(t, os.WriteFile(path, content, privateFile))
	target, err := os.OpenFile(path, os.O_WRONLY, 0)
	must(t, err)
	defer func() { must(t, target.Close()) }()
	random, refused := rand.New(rand.NewPCG(1, 1)), 0
	for at, octet := range content {
		// Every byte at the head of a page, where the structure is, and a sample of the rest.
		if at%os.Getpagesize() >= 80 && random.IntN(len(content)) >= 400 {
			continue
		}
		_, err := target.WriteAt([]byte{octet ^ 1<<random.IntN(8)}, int64(at))
		must(t, err)
		if s, err := plan.Open(t.Context(), rows); isDamaged(err) {
			refused++
		} else {
			must(t, err)
			mustHold(t, s, model)
			must(t, s.Close())
		}
		_, err = target.WriteAt([]byte{octet}, int64(at))
		must(t, err)
	}
	if refused == 0 {
		t.Error("no damage was noticed")
	}
}

func TestAnUnfinishedCreationIsRedoneAndFilesArePrivate(t *testing.T) {
	folder := filepath.Join(t.TempDir(), "data", "clf")
	path := filepath.Join(folder, recordsName)
	must(t, errors.Join(open(t, filePlan(folder)).Close(), os.Remove(path), os.WriteFile(path+".new", []byte("half"), privateFile)))
	mustHold(t, open(t, filePlan(folder)), nil)
	for _, each := range []string{folder, path, filepath.Join(folder, lockName)} {
		info, err := os.Stat(each)
		must(t, err)
		if info.Mode()&0o077 != 0 && runtime.GOOS != "windows" {
			t.Errorf("%s has mode %v", each, info.Mode())
		}
	}
}

type sample struct {
	Embedded `cbor:"4,keyasint,omitzero"`
	Text     string       `cbor:"1,keyasint,omitzero"`
	Prefix   netip.Prefix `cbor:"2,keyasint,omitzero"`
	Times    []time.Time  `cbor:"3,keyasint,omitzero"`
	Optional *uint8       `cbor:"5,keyasint,omitzero"`
}

type Embedded struct {
	Number int `cbor:"1,keyasint,omitzero"`
}

func TestTheStoredFormIsFixedAndExact(t *testing.T) {
	samples := NewTable("samples", func(k Key, s *sample) Key { return k.Text(s.Text) })
	record := &sample{Embedded{-2}, "\xff", netip.MustParsePrefix("10.0.0.1/32"), []time.Time{{}, time.Unix(0, 1).UTC()}, new(uint8)}
	want := "a504a101210141ff02450a000001200382f6581e" + hex.EncodeToString([]byte("1970-01-01T00:00:00.000000001Z")) + "0500"
	must(t, checkTables([]anyTable{samples.untyped()}))
	encoded, err := encode(record)
	if got := hex.EncodeToString(encoded); got != want {
		t.Errorf("got %s (%v), want %s", got, err, want)
	}
	withLaterField := append(append([]byte{0xa6}, encoded[1:]...), 9, 1)
	if got, err := samples.untyped().decode(withLaterField); err != nil || !reflect.DeepEqual(got, record) {
		t.Errorf("read back %+v, %v", got, err)
	}
	if _, err := encode(&sample{Times: []time.Time{time.Unix(1<<40, 0)}}); err == nil {
		t.Error("a time that cannot be read back was written")
	}
}

func TestAnUntaggedFieldIsRefused(t *testing.T) {
	type inner struct{ Forgotten int }
	type outer struct {
		Inner []*inner `cbor:"1,keyasint,omitzero"`
	}
	_, err := filePlan(t.TempDir()).Open(t.Context(), NewTable("t", func(k Key, _ *outer) Key { return k }))
	if err == nil || !strings.Contains(err.Error(), "inner.Forgotten") {
		t.Errorf("got %v", err)
	}
}
