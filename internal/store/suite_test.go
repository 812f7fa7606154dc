package store

import (
	"context"
	"errors"
	"maps"
	"testing"
	"testing/synctest"

	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/internal/store/memory"
)

func filePlan(folder string) Plan { return Plan{setting: Setting{inFiles, folder}, kind: "test"} }

// onEachDriver runs a test of what every driver must do. Each call of fresh plans an empty store.
func onEachDriver(t *testing.T, test func(t *testing.T, fresh func() Plan)) {
	t.Run("memory", func(t *testing.T) { test(t, func() Plan { return Plan{} }) })
	t.Run("file", func(t *testing.T) { test(t, func() Plan { return filePlan(t.TempDir()) }) })
	t.Run("etcd", func(t *testing.T) { test(t, func() Plan { return sharedPlan(t) }) })
}

func put(ctx context.Context, s *Store, records ...row) error {
	return s.Write(ctx, func(tx *Tx) error {
		for _, each := range records {
			rows.Put(tx, &each)
		}
		return nil
	})
}

func mustHold(t *testing.T, s *Store, model map[uint16]string) {
	t.Helper()
	view, err := s.Read(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	if fault := differences(view, model); fault != "" {
		t.Fatalf("%.300s", fault)
	}
}

func TestRandomOperationsAndRestartsMatchAMap(t *testing.T) {
	onEachDriver(t, func(t *testing.T, fresh func() Plan) {
		plan := fresh()
		s, model, last := open(t, plan), map[uint16]string{}, uint64(0)
		// One store serves all runs, so that it grows over many pages.
		rapid.Check(t, func(r *rapid.T) {
			next := maps.Clone(model)
			ids := rapid.SliceOfN(rapid.Uint16Max(2000), 1, 100).Draw(r, "ids")
			err := s.Write(t.Context(), func(tx *Tx) error {
				if sequence := tx.Sequence(); sequence > last {
					last = sequence
				} else {
					return errors.New("a sequence number came again")
				}
				rows.Put(tx, &row{})
				next[0] = ""
				for _, id := range ids {
					held := rows.Get(tx, Key(nil).Uint16(id))
					switch group := rapid.SampledFrom([]string{"", "a", "ab", "\xff\x00", "delete", "same"}).Draw(r, "group"); {
					case group == "delete":
						rows.Delete(tx, &row{ID: id})
						delete(next, id)
					case group == "same" && held != nil:
						rows.Put(tx, held)
					default:
						rows.Put(tx, &row{id, group})
						next[id] = group
					}
				}
				return nil
			})
			if err != nil {
				r.Fatal(err)
			}
			model = next
			if plan != (Plan{}) && rapid.Bool().Draw(r, "restart") {
				_ = s.Close()
				s = open(t, plan)
			}
			mustHold(t, s, model)
		})
	})
}

// slowDisk is a driver whose every commit waits to be told how it went.
type slowDisk struct {
	driver.Driver
	syncs chan error
}

func (d slowDisk) Commit(context.Context, []driver.Change, uint64) error { return <-d.syncs }

func TestAWriteIsNeitherSeenNorAcknowledgedBeforeItIsKept(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		syncs, answers := make(chan error), make(chan error, 1)
		s, err := start(t.Context(), slowDisk{memory.Open(), syncs}, limits{}, []anyTable{rows.untyped()})
		if err != nil {
			t.Fatal(err)
		}
		defer s.Close()
		for _, outcome := range []error{errRefused, nil} {
			go func() { answers <- put(t.Context(), s, row{1, "a"}) }()
			synctest.Wait()
			mustHold(t, s, nil)
			syncs <- outcome
			if err := <-answers; !errors.Is(err, outcome) {
				t.Fatalf("got %v, want %v", err, outcome)
			}
		}
		mustHold(t, s, map[uint16]string{1: "a"})
	})
}
