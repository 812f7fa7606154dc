package tablerows

import (
	"errors"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/routing"
)

const ranges = "p,10.0.0.0/8,a\np,10.1.0.0/16,a\np,10.1.0.0/16,b\n"

func TestChangesOutlastARestartAndCanBeReverted(t *testing.T) {
	plan := onDisk(t)
	keeper, set := open(t, plan, newRouter(t, routing.AddressTable, ranges))
	apply(t, set, dataset.Change{
		Remove: records(set, "P,10.0.0.0 255.0.0.0", "p,10.1.0.0/16,A", "p,10.9.9.9"),
		Put:    records(set, ",10.1.2.3,c", "*,10.1.2.3/32,a"),
	})
	if err := keeper.Close(); err != nil {
		t.Fatal(err)
	}
	_, set = open(t, plan, newRouter(t, routing.AddressTable, ranges))
	expect(t, set, dataset.Record{"address": "10.1.2.3", "address_realm": "p"}, "*,10.1.2.3,c api", "*,10.1.2.3,a api",
		"p,10.1.0.0/16,b api")
	expect(t, set, dataset.Record{"source": "removed"}, "p,10.0.0.0/8, removed")
	apply(t, set, dataset.Change{Remove: []dataset.Record{
		{"address_realm": "p", "range": "10.0.0.0/8", "revert": "true"},
		{"address_realm": "p", "range": "10.1.0.0/16", "revert": "true"}, {"range": "10.1.2.3"},
	}})
	expect(t, set, nil, "p,10.0.0.0/8,a file:2", "p,10.1.0.0/16,a file:3", "p,10.1.0.0/16,b file:4")
	expect(t, set, dataset.Record{"source": "removed"})
	expect(t, set, dataset.Record{"address_realm": "P", "range": "10.1.0.0-10.1.255.255", "target": "B"}, "p,10.1.0.0/16,b file:4")
}

func TestReloadHasTheChangesBeforeItServes(t *testing.T) {
	keeper, set := open(t, store.Plan{}, newRouter(t, routing.AddressTable, ranges))
	apply(t, set, dataset.Change{Put: records(set, "p,10.1.0.0/16,c")})
	reload := func(next *routing.Router, rows int) {
		t.Helper()
		var serving int
		if err := keeper.MoveTo(t.Context(), store.Plan{}, next, func() { serving = next.Rows() }); err != nil || serving != rows {
			t.Fatalf("the reload began to serve with %d rows, want %d: %v", serving, rows, err)
		}
	}
	reload(newRouter(t, routing.AddressTable, ranges, "a", "b"), 3)
	expect(t, set, dataset.Record{"source": "suspended"}, "p,10.1.0.0/16,c suspended")
	reload(newRouter(t, routing.IdentityTable, "user,*,a"), 1)
	if err := set.Apply(t.Context(), dataset.Change{}); !errors.Is(err, dataset.ErrNotFound) {
		t.Errorf("a change to a table that has gone gives %v", err)
	}
	reload(newRouter(t, routing.AddressTable, "\n"+ranges), 2)
	expect(t, set, nil, "p,10.1.0.0/16,c api", "p,10.0.0.0/8,a file:3")
	if err := keeper.MoveTo(t.Context(), onDisk(t), nil, nil); err == nil || !strings.Contains(err.Error(), "`store`") {
		t.Errorf("another store gives %v", err)
	}
}

func TestWritesOfOthersToTheStoreAreFollowed(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		keeper, set := open(t, store.Plan{}, newRouter(t, routing.AddressTable, ranges))
		tombstone := &change{Table: "address/t", Scope: "p", Match: "10.1.0.0/16"}
		for i, write := range []func(*store.Tx, *change){changes.Put, changes.Delete} {
			err := keeper.store.Write(t.Context(), func(tx *store.Tx) error {
				write(tx, tombstone)
				revisions.Put(tx, &revision{Table: tombstone.Table, Number: tx.Sequence()})
				return nil
			})
			synctest.Wait()
			if got, want := set.Describe().Count, 1+2*i; err != nil || got != want {
				t.Errorf("write %d leaves %d rows, want %d: %v", i, got, want, err)
			}
		}
	})
}

func TestRefusedChangeNamesEachFaultAndChangesNothing(t *testing.T) {
	_, set := open(t, store.Plan{}, newRouter(t, routing.AddressTable, ranges))
	err := set.Apply(t.Context(), dataset.Change{Remove: records(set, "p,10.0.0.0/8", "p,ten"),
		Put: records(set, "p,10.0.0.1,b", "p,10.0.0.2,nobody", "p,10.0.0.3")})
	for _, want := range []string{"remove:2: range:", `put:2: target: "nobody" is not a peer`, "put:3: target:"} {
		if _, invalid := errors.AsType[*dataset.InvalidError](err); !invalid || !strings.Contains(err.Error(), want) {
			t.Errorf("the error %v lacks %q", err, want)
		}
	}
	apply(t, set, dataset.Change{DryRun: true, Remove: records(set, "p,10.0.0.0/8")})
	expect(t, set, nil, "p,10.0.0.0/8,a file:2", "p,10.1.0.0/16,a file:3", "p,10.1.0.0/16,b file:4")
	for _, query := range []dataset.Query{{After: "7"}, {Match: dataset.Record{"imsi": "1"}},
		{Match: dataset.Record{"address": "x"}}, {Match: dataset.Record{"source": "x"}}} {
		if _, err := set.List(t.Context(), query); err == nil {
			t.Errorf("%v is not refused", query)
		}
	}
}

func TestBatchesTakeEffectWithTheLastOrAfterAPause(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		_, set := open(t, store.Plan{}, newRouter(t, routing.AddressTable, "p,10.0.0.0,a\n"))
		put := func(row string, more bool, want int) {
			apply(t, set, dataset.Change{Put: records(set, row), More: more})
			time.Sleep(morePause / 2)
			if got := set.Describe().Count; got != want {
				t.Errorf("after %s, %d rows are in effect, want %d", row, got, want)
			}
		}
		put("p,10.0.0.1,a", true, 1)
		put("p,10.0.0.2,a", true, 1)
		put("p,10.0.0.3,a", false, 4)
		put("p,10.0.0.4,a", true, 4)
		time.Sleep(morePause)
		if got := set.Describe().Count; got != 5 {
			t.Errorf("after the pause, %d rows are in effect, want 5", got)
		}
	})
}
