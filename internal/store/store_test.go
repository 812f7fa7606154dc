package store

import (
	"errors"
	"flag"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"

	"pgregory.net/rapid"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/store/driver"
	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

type row struct {
	ID    uint16 `cbor:"1,keyasint,omitzero"`
	Group string `cbor:"2,keyasint,omitzero"`
}

var (
	byGroup = NewIndex("group", func(k Key, r *row) Key {
		if r.Group == "" {
			return nil
		}
		return k.Text(r.Group)
	})
	rows = NewTable("rows", func(k Key, r *row) Key { return k.Uint16(r.ID) }, byGroup)

	errRefused = errors.New("refused")
)

func TestMain(m *testing.M) {
	if err := flag.Set("rapid.seed", "1"); err != nil {
		panic(err)
	}
	code := m.Run()
	etcdtest.StopShared()
	os.Exit(code)
}

func open(t testing.TB, plan Plan) *Store {
	t.Helper()
	s, err := plan.Open(t.Context(), rows)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = s.Close() })
	return s
}

func differences(from Reader, model map[uint16]string) string {
	for _, group := range []string{"", "a", "ab"} {
		var got, want []row
		records := byGroup.Scan(from, Key(nil).Text(group))
		if group == "" {
			records = rows.Scan(from, nil)
		}
		for record := range records {
			got = append(got, *record)
		}
		for _, id := range slices.Sorted(maps.Keys(model)) {
			if group == "" || model[id] == group {
				want = append(want, row{id, model[id]})
			}
		}
		if !slices.Equal(got, want) {
			return fmt.Sprintf("group %q holds %v, want %v", group, got, want)
		}
		if first := byGroup.First(from, Key(nil).Text(group)); group != "" && len(want) > 0 && *first != want[0] {
			return fmt.Sprintf("group %q starts with %v, want %v", group, first, want[0])
		}
	}
	for id := range uint16(8) {
		if _, want := model[id]; want != (rows.Get(from, Key(nil).Uint16(id)) != nil) {
			return fmt.Sprintf("row %d: want present = %v", id, want)
		}
	}
	return ""
}

func TestGroupsWithFailuresAndPanicsMatchAMap(t *testing.T) {
	onEachDriver(t, func(t *testing.T, fresh func() Plan) {
		rapid.Check(t, func(r *rapid.T) {
			s, model := open(t, fresh()), map[uint16]string{}
			defer s.Close()
			change := rapid.Custom(func(r *rapid.T) row {
				return row{rapid.Uint16Max(7).Draw(r, "id"), rapid.SampledFrom([]string{"", "a", "ab", "delete"}).Draw(r, "group")}
			})
			for range 4 {
				before, _ := s.Read(t.Context())
				modelBefore := maps.Clone(model)
				var writes []*write
				var fault string
				endings := rapid.SliceOfN(rapid.SampledFrom([]string{"commit", "commit", "fail", "panic"}), 1, 5).Draw(r, "endings")
				for _, ending := range endings {
					changes := rapid.SliceOfN(change, 0, 5).Draw(r, "changes")
					writes = append(writes, &write{done: make(chan struct{}), apply: func(tx *Tx) error {
						next := maps.Clone(model)
						for _, each := range changes {
							if each.Group == "delete" {
								rows.Delete(tx, &each)
								delete(next, each.ID)
							} else {
								rows.Put(tx, &each)
								next[each.ID] = each.Group
							}
							fault += differences(tx, next)
						}
						switch ending {
						case "fail":
							return errRefused
						case "panic":
							panic("broken")
						}
						model = next
						return nil
					}})
				}
				// Only the store's own goroutine may commit, so an empty write lends it.
				commit := sync.OnceFunc((&group{store: s, writes: slices.Clone(writes)}).commit)
				must(t, s.Write(t.Context(), func(*Tx) error { commit(); return nil }))
				for i, ending := range endings {
					if err := writes[i].err; (err == nil) != (ending == "commit") || errors.Is(err, errRefused) != (ending == "fail") {
						r.Fatalf("%s gave %v", ending, err)
					}
				}
				after, _ := s.Read(t.Context())
				if fault += differences(after, model) + differences(before, modelBefore); fault != "" {
					r.Fatal(fault)
				}
			}
		})
	})
}

func TestConcurrentWritesLoseNoUpdateAndAreWatched(t *testing.T) {
	onEachDriver(t, func(t *testing.T, fresh func() Plan) {
		s := open(t, fresh())
		var watched []uint16
		rows.Watch(s, func(r *row) { watched = append(watched, r.ID) })
		var writers sync.WaitGroup
		for range 600 {
			writers.Go(func() {
				err := s.Write(t.Context(), func(tx *Tx) error {
					count := len(slices.Collect(rows.Scan(tx, nil)))
					rows.Put(tx, &row{ID: uint16(tx.Sequence()), Group: fmt.Sprint(count)})
					return nil
				})
				if err != nil {
					t.Error(err)
				}
			})
		}
		writers.Wait()
		view, _ := s.Read(t.Context())
		last := rows.Get(view, Key(nil).Uint16(600))
		if last == nil || last.Group != "599" || len(watched) != 600 || !slices.IsSorted(watched) {
			t.Errorf("last row %v, %d watched", last, len(watched))
		}
	})
}

func TestClosedStoreRefuses(t *testing.T) {
	onEachDriver(t, func(t *testing.T, fresh func() Plan) {
		s := open(t, fresh())
		_ = s.Close()
		_, err := s.Read(t.Context())
		if !errors.Is(err, driver.ErrClosed) || !errors.Is(s.Write(t.Context(), func(*Tx) error { return nil }), driver.ErrClosed) {
			t.Error("a closed store was used")
		}
	})
}

func TestNoPrefixKeyStartsAnother(t *testing.T) {
	keys := []Key{Key(nil).Prefix(netip.Prefix{})}
	for _, text := range []string{"0.0.0.0/0", "::/0", "10.0.0.0/8", "10.0.0.0/9", "10.0.0.0/32", "a00::/8", "::ffff:10.0.0.0/128"} {
		keys = append(keys, Key(nil).Prefix(netip.MustParsePrefix(text)))
	}
	for i, a := range keys {
		for j, b := range keys {
			if i != j && strings.HasPrefix(string(a), string(b)) {
				t.Errorf("%x starts with %x", a, b)
			}
		}
	}
}

func TestSetting(t *testing.T) {
	for text, want := range map[string]string{
		"Memory":             "warning: store: records are kept in memory",
		"file:store_test.go": `store: store_test.go is a file`,
		"file:":              `"file:" is not a store`,
		"etcd://a/c1":        `"etcd://a/c1" is not a store`,
		"redis":              `"redis" is not a store`,
	} {
		var setting Setting
		var got string
		if err := setting.UnmarshalText([]byte(text)); err != nil {
			got = err.Error()
		} else {
			problems := input.NewProblems()
			setting.Load("test", nil, "", problems)
			setting.WarnIfMemory(problems)
			got = problems.All()[0].String()
		}
		if !strings.HasPrefix(got, want) {
			t.Errorf("%s: got %q, want %q", text, got, want)
		}
	}
}
