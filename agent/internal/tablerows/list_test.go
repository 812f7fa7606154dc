package tablerows

import (
	"fmt"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/store"
	"github.com/secant-dra/secant/internal/store/dataset"
	"github.com/secant-dra/secant/realm"
	"github.com/secant-dra/secant/routing"
)

func numberedRows(count int) []string {
	rows := make([]string, count)
	for i := range rows {
		rows[i] = fmt.Sprintf("imsi,00101%010d,a", i)
	}
	return rows
}

func TestAPageOfAFileReadsOnlyItsOwnRows(t *testing.T) {
	table := newRouter(t, routing.IdentityTable, strings.Join(numberedRows(5000), "\n")).Table("t").Loaded
	read := 0
	page := table.Entries(realm.Filter{AfterLine: 3001, Row: func(realm.Row) bool { read++; return true }}, 10)
	if _, match := page[0].Key.Cells(); read != 10 || len(page) != 10 || match != "001010000003000" {
		t.Errorf("%d rows were read for a page of %d that starts at %s", read, len(page), match)
	}
}

func TestAPageOfChangesCostsLessThanTheirNumber(t *testing.T) {
	const count = 5000
	_, set := open(t, store.Plan{}, newRouter(t, routing.IdentityTable, ""))
	apply(t, set, dataset.Change{Put: records(set, numberedRows(count)...)})
	query := dataset.Query{Limit: 10}
	allocations := testing.AllocsPerRun(5, func() {
		page, err := set.List(t.Context(), query)
		if query.After = page.Next; err != nil || len(page.Records) != query.Limit {
			t.Fatalf("a page has %d rows: %v", len(page.Records), err)
		}
	})
	if allocations > count/5 {
		t.Errorf("a page of 10 rows makes %.0f allocations", allocations)
	}
}
