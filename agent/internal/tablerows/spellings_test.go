package tablerows

import (
	"testing"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/routing"
)

func TestAChangeUnderAFoldedRealmKeepsToTheFilesSpelling(t *testing.T) {
	const upper, lower, file = "\x00A", "\x00a", "\x00A,192.0.2.0/24,a\n\x00A,198.51.100.0/24,a\n"
	plan := onDisk(t)
	keeper, _ := open(t, plan, newRouter(t, routing.AddressTable, file))
	err := keeper.store.Write(t.Context(), func(tx *store.Tx) error {
		changes.Put(tx, &change{Table: "address/t", Scope: lower, Match: "192.0.2.0/24"})
		changes.Put(tx, &change{Table: "address/t", Scope: lower, Match: "198.51.100.0/24", Rows: []storedRow{{Target: "b"}}})
		revisions.Put(tx, &revision{Table: "address/t", Number: tx.Sequence()})
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	var set dataset.Editable
	restart := func() {
		_ = keeper.Close()
		keeper, set = open(t, plan, newRouter(t, routing.AddressTable, file))
	}
	restart()
	expect(t, set, nil, upper+",198.51.100.0/24,b api")

	apply(t, set, dataset.Change{Put: records(set, lower+",192.0.2.0/24,c"), Remove: records(set, upper+",198.51.100.0/24")})
	restart()
	expect(t, set, nil, lower+",192.0.2.0/24,c api")
	expect(t, set, dataset.Record{"address_realm": upper})
}
