package store

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/store/dataset"
)

func backupOf(t *testing.T, s *Store) []byte {
	t.Helper()
	var backup bytes.Buffer
	must(t, s.Backup(t.Context(), "test", &backup))
	return backup.Bytes()
}

// meddler runs during before each write to it.
type meddler struct {
	bytes.Buffer
	during func()
}

func (m *meddler) Write(data []byte) (int, error) {
	m.during()
	return m.Buffer.Write(data)
}

func TestABackupIsOneSnapshotAndRestoresOnEachDriver(t *testing.T) {
	source, model := open(t, Plan{}), map[uint16]string{}
	var last uint64
	must(t, source.Write(t.Context(), func(tx *Tx) error {
		for id := range uint16(200) { // more than one buffer
			model[id] = strings.Repeat("\xff", 5*int(id))
			rows.Put(tx, &row{id, model[id]})
			last = tx.Sequence()
		}
		return nil
	}))
	backup := &meddler{during: func() { must(t, put(t.Context(), source, row{0, "a"}, row{199, "a"}, row{200, "a"})) }}
	must(t, source.Backup(t.Context(), "test", backup))
	onEachDriver(t, func(t *testing.T, fresh func() Plan) {
		plan := fresh()
		s := open(t, plan)
		must(t, put(t.Context(), s, row{1, "a"}, row{999, "ab"}))
		count := rows.Count(s)
		must(t, s.Restore(t.Context(), "test", bytes.NewReader(backup.Bytes())))
		if count.Value() != len(model) {
			t.Errorf("counts %d records", count.Value())
		}
		if s.Durable() {
			must(t, s.Close())
			s = open(t, plan)
		}
		mustHold(t, s, model)
		if !bytes.Equal(backupOf(t, s), backup.Bytes()) {
			t.Error("the backup of a restored store differs")
		}
		must(t, s.Write(t.Context(), func(tx *Tx) error {
			if tx.Sequence() <= last {
				return errors.New("a sequence number came again")
			}
			return nil
		}))
	})
}

func TestAnUnsoundBackupChangesNothing(t *testing.T) {
	source, s := open(t, Plan{}), open(t, Plan{})
	must(t, put(t.Context(), source, row{}, row{2, "ab"}))
	must(t, put(t.Context(), s, row{7, "a"}))
	sound := backupOf(t, source)
	refused := func(kind string, backup []byte, reason string) {
		t.Helper()
		err := s.Restore(t.Context(), kind, bytes.NewReader(backup))
		if !errors.As(err, new(*dataset.InvalidError)) || !strings.Contains(err.Error(), reason) {
			t.Errorf("%x: got %v, want a refusal with %q", backup, err, reason)
		}
	}
	for i := range sound {
		flipped := slices.Clone(sound)
		flipped[i] ^= 4
		refused("test", flipped, "the backup")
		refused("test", sound[:i], "the backup")
	}
	refused("other", sound, `kind "test"`)
	refused("test", append(slices.Clone(sound), 0), "more follows")
	refused("test", bytes.Replace(sound, []byte{1, backupVersion}, []byte{1, backupVersion + 1}, 1), "format version 2")
	refused("test", []byte("imsi,msisdn\n001010000000001,\n"), "not one of Secant's")
	mustHold(t, s, map[uint16]string{7: "a"})
}

func TestOneRecordMayPassBetweenTables(t *testing.T) {
	spare := NewTable("spare", func(k Key, r *row) Key { return k.Uint16(r.ID) })
	plan, moved := filePlan(t.TempDir()), &row{1, "a"}
	for _, step := range []func(*Tx){
		func(tx *Tx) { rows.Put(tx, moved) },
		func(tx *Tx) { spare.Put(tx, rows.Get(tx, Key(nil).Uint16(1))); rows.Put(tx, &row{1, "ab"}) },
		func(tx *Tx) {
			if got := spare.Get(tx, Key(nil).Uint16(1)); got == nil || *got != *moved || rows.Get(tx, Key(nil).Uint16(1)).Group != "ab" {
				t.Errorf("the other table has %v", got)
			}
		},
	} {
		s, err := plan.Open(t.Context(), rows, spare)
		must(t, err)
		must(t, s.Write(t.Context(), func(tx *Tx) error { step(tx); return nil }))
		must(t, s.Close())
	}
}
