//go:build !race

package clf

import "testing"

// With many sessions, garbage costs more than answering does. Most of what is left is go-memdb's search.
func TestQueryAllocations(t *testing.T) {
	for _, c := range []struct{ sessions, most int }{{10, 4}, {2000, 16}} {
		clf := openForLoad(t, planForLoad(t, "memory", writeNumberedLines(t, c.sessions)))
		bindNumbered(t, clf, c.sessions)
		query := numberedQuery(t, 7)
		query.Buffer = make([]byte, 0, 2048)
		got := testing.AllocsPerRun(200, func() {
			if answer, err := clf.Serve(t.Context(), query); err != nil || &answer[0] != &query.Buffer[:1][0] {
				t.Fatalf("no answer in the buffer: %v", err)
			}
		})
		if int(got) > c.most {
			t.Errorf("a query among %d sessions allocates %v times, want at most %d", c.sessions, got, c.most)
		}
		closeAfterLoad(t, clf)
	}
}
