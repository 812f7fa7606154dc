package store

import (
	"maps"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

// A node opens what a release with coarser keys wrote, and follows it. Then two nodes change those records.
func TestRecordsUnderFoldedKeysAreMovedWhenTheyChange(t *testing.T) {
	folded := NewTable("rows", func(k Key, r *row) Key { return k.Uint16(r.ID | 0x20) })
	contents := func(s *Store) map[uint16]string {
		view, err := s.Read(t.Context())
		must(t, err)
		held := map[uint16]string{}
		for each := range rows.Scan(view, nil) {
			held[each.ID] = each.Group
		}
		return held
	}
	for seed := range 10 {
		plan, model := sharedPlan(t), map[uint16]string{}
		earlier, err := plan.Open(t.Context(), folded)
		must(t, err)
		var nodes []*Store
		ids := rapid.SliceOfN(rapid.SampledFrom([]uint16{'A', 'B', 'C', 'D', 'a', 'b', 'c', 'd'}), 20, 20).Example(seed)
		for step, id := range ids {
			writer, table, record := earlier, folded, &row{id, strconv.Itoa(step)}
			if step == 4 || step == 10 {
				nodes = append(nodes, open(t, plan))
			}
			if step < 10 {
				delete(model, id^0x20)
			} else {
				writer, table = nodes[step%2], rows
			}
			if step == 10 {
				must(t, earlier.Close())
			}
			delete(model, id)
			if step%3 != 2 {
				model[id] = record.Group
			}
			must(t, writer.Write(t.Context(), func(tx *Tx) error {
				table.Delete(tx, record)
				if step%3 != 2 {
					table.Put(tx, record)
				}
				return nil
			}))
			for i, node := range nodes {
				if got := contents(node); !maps.Equal(got, model) {
					t.Fatalf("after step %d of %c, node %d has %v, want %v", step, ids, i, got, model)
				}
			}
		}
		if got := contents(open(t, plan)); !maps.Equal(got, model) {
			t.Fatalf("after %c and a restart: %v, want %v", ids, got, model)
		}
		for _, node := range nodes {
			if node.Health().Reloads > 0 {
				t.Errorf("after %c, a node had to read all records again", ids)
			}
		}
	}
}
