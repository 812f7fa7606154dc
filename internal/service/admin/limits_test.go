package admin

import (
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
)

func TestAChangeIsRefusedJustBeyondEachLimit(t *testing.T) {
	list := func(item string, count int) string { return strings.Repeat(item+",", count-1) + item }
	for _, c := range []struct{ records, want string }{
		{list("null", api.MaxRecords), ""},
		{list("null", api.MaxRecords+1), "more than 250000 records"},
		{list("{}", 2*api.MaxRecords) + " is never decoded", "more than 250000 records"},
		{list("{"+list(`"a":""`, api.MaxCells)+"}", 2), ""},
		{"{" + list(`"a":""`, api.MaxCells+1) + "}", "more than 256 cells"},
		{`{"city":"\"` + strings.Repeat(",", api.MaxRecordSize-1) + `"}`, ""},
		{`{},{"a":"b","city":"` + strings.Repeat("x", api.MaxRecordSize) + `"}`, "put:2: city: the record's cells have 262145 bytes"},
	} {
		body := strings.NewReader(`{"dry_run":true,"remove":[],"put":[` + c.records + `]}`)
		change, err := readJSON[dataset.Change](httptest.NewRecorder(), httptest.NewRequest(http.MethodPost, "/", body))
		if err == nil {
			err = checkSizes(change)
		}
		if (err == nil) != (c.want == "") || err != nil && !strings.Contains(err.Error(), c.want) {
			t.Errorf("%.30s: got %v, want %q", c.records, err, c.want)
		}
	}
}

func TestOnlySoManyStreamsRunAtOnce(t *testing.T) {
	var served int
	var nested handlerFunc
	nested = atMost(3, "traces", func(w http.ResponseWriter, r *http.Request) error {
		served++
		return nested(w, r)
	})
	for _, want := range []int{3, 6} {
		if err := nested(nil, nil); served != want || !strings.Contains(err.Error(), "3 traces are running") {
			t.Errorf("served %d, then %v", served, err)
		}
	}
}
