package cli

import (
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/store/dataset"
)

func TestImportSaysHowFarItCame(t *testing.T) {
	rows := []string{"id"}
	for i := range 2*batchRecords + 1 {
		rows = append(rows, fmt.Sprint("line-", i))
	}
	const applied = "clf/lines: applied 5000 of 10001 records, those before standard input:5002; "
	for want, fail := range map[string]func(http.ResponseWriter){
		applied + "the next 5000 were not acknowledged": func(http.ResponseWriter) { panic(http.ErrAbortHandler) },
		"standard input:5004: no\n" + applied + "the rest were not applied": func(w http.ResponseWriter) {
			w.WriteHeader(http.StatusUnprocessableEntity)
			_, _ = io.WriteString(w, `{"code":"invalid","problems":[{"file":"put","line":3,"message":"no"}]}`)
		},
	} {
		var changes atomic.Int32
		server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			var change dataset.Change
			if r.Method == http.MethodPost && json.NewDecoder(r.Body).Decode(&change) == nil && !change.DryRun && changes.Add(1) == 2 {
				fail(w)
				return
			}
			_, _ = io.WriteString(w, `{"backends":[{"identity":"clf","datasets":[{"name":"lines","columns":["id"],"key":["id"]}]}]}`)
		}))
		var out strings.Builder
		status := Execute(t.Context(), []string{"import", "lines", "-", "--admin", server.URL},
			strings.NewReader(strings.Join(rows, "\n")), &out, &out, nil)
		server.Close()
		if status != exitFailure || changes.Load() != 2 || !strings.Contains(out.String(), want) {
			t.Errorf("ended with %d after %d changes, want %q:\n%s", status, changes.Load(), want, &out)
		}
	}
}

func TestALargeImportWorksWithAnAgentOfTheFirstRelease(t *testing.T) {
	var stored, refused atomic.Int64
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		var change dataset.Change
		_ = json.NewDecoder(r.Body).Decode(&change) // a GET has no body
		if change.More {
			refused.Add(1)
			w.WriteHeader(http.StatusBadRequest)
			_, _ = io.WriteString(w, `{"code":"bad_request","message":"the body cannot be read: unknown field \"more\""}`)
			return
		}
		if !change.DryRun {
			stored.Add(int64(len(change.Put)))
		}
		_, _ = io.WriteString(w, `{"backends":[{"identity":"clf","datasets":[{"name":"lines","columns":["id"],"key":["id"]}]}]}`)
	}))
	defer server.Close()
	const count = 2*batchRecords + 1
	rows := []string{"id"}
	for i := range count {
		rows = append(rows, fmt.Sprint("line-", i))
	}
	var out strings.Builder
	status := Execute(t.Context(), []string{"import", "lines", "-", "--admin", server.URL},
		strings.NewReader(strings.Join(rows, "\n")), &out, &out, nil)
	if status != 0 || stored.Load() != count || refused.Load() != 1 {
		t.Errorf("ended with %d after %d records and %d refusals:\n%s", status, stored.Load(), refused.Load(), &out)
	}
}

func TestProgressShowsOnlySlowWorkOnATerminal(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var terminal, pipe strings.Builder
		shown, piped := newProgress(io.Discard, "loading", 4), newProgress(&pipe, "loading", 4)
		shown.terminal = &terminal
		shown.add(1)
		if terminal.Len() > 0 {
			t.Errorf("quick work drew %q", &terminal)
		}
		time.Sleep(progressDelay)
		shown.add(1)
		piped.add(2)
		if !strings.Contains(terminal.String(), "50%") || pipe.Len() > 0 {
			t.Errorf("the terminal has %q, and the pipe %q", &terminal, &pipe)
		}
	})
}
