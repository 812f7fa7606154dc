package store

import (
	"testing"

	"github.com/secant-dra/secant/internal/testkit/etcdtest"
)

// A watch may resume at the very revision that was compacted, and older etcds then leave out its deletions.
func TestADeletionAtTheCompactedRevisionIsNotMissed(t *testing.T) {
	t.Parallel()
	cluster, prefix := etcdtest.Start(t, etcdtest.Options{}), etcdtest.Prefix()
	gate, other := cluster.Gate(), open(t, etcdPlanFor(t, cluster.Setting(prefix)))
	s := open(t, withShortTimeout(etcdPlanFor(t, gate.Setting(prefix)), 0))
	must(t, put(t.Context(), other, row{1, "a"}, row{2, "a"}))
	awaitHolding(t, s, map[uint16]string{1: "a", 2: "a"})

	gate.Cut()
	must(t, other.Write(t.Context(), func(tx *Tx) error { rows.Delete(tx, &row{ID: 2}); return nil }))
	cluster.Compact()
	gate.Drop()
	gate.Mend()
	var view Reader
	eventually(t, "a query is answered", func() bool {
		var err error
		view, err = s.Read(t.Context())
		return err == nil
	})
	if fault := differences(view, map[uint16]string{1: "a"}); fault != "" {
		t.Error(fault)
	}
}
