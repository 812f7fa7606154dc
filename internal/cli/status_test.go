package cli

import (
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
)

func TestStatusNamesASourceInTroubleFirst(t *testing.T) {
	now := time.Now()
	head, tables, _ := strings.Cut(describeStatus(api.Status{
		Ready: true, Now: now, Reload: api.LastReload{OK: true},
		Sources: []api.Source{
			{Owner: "clf", Source: dataset.Source{Name: "lines", File: "lines.csv", State: dataset.SourceOK, Records: 7}},
			{Owner: "nacf", Source: dataset.Source{Name: "bindings", State: dataset.SourceUnread}},
			{Owner: "nacf", Source: dataset.Source{
				Name: "kea", File: "4.csv", State: dataset.SourceFaulty, Cause: "it is\x1bempty", LastNews: now.Add(-time.Minute),
				Records: 9, Skipped: 2,
			}},
		},
	}), "\n\n")
	const troubles = "\nThe source bindings of nacf is UNREAD\nThe source kea of nacf is FAULTY: it is empty"
	if !strings.HasSuffix(head, troubles) || strings.Contains(head, "lines") {
		t.Errorf("it begins with:\n%s", head)
	}
	const rows = "lines clf ok - 7 0 lines.csv bindings nacf unread - 0 0 - kea nacf faulty 1m0s ago 9 2 4.csv"
	if !strings.HasSuffix(strings.Join(strings.Fields(tables), " "), rows) {
		t.Errorf("it lists:\n%s", tables)
	}
}
