package admin

import (
	"fmt"
	"net/http"
	"sync/atomic"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/internal/service/api"
	"github.com/secant-dra/secant/internal/store/dataset"
)

// checkCounts refuses a body of too many values before it is decoded, which takes fifty times its size if they are small.
// The decoder finds any fault in its syntax.
func checkCounts(body []byte) error {
	var depth, records, cells int
	for i := 0; i < len(body); i++ {
		switch c := body[i]; {
		case c == '"':
			for i++; i < len(body) && body[i] != '"'; i++ {
				if body[i] == '\\' {
					i++
				}
			}
		case c == '{' || c == '[':
			depth++
		case c == '}' || c == ']':
			depth--
		case c == ',' && depth > 2:
			cells++
		case c == ',':
			records, cells = records+1, 0
		}
		switch {
		case records >= api.MaxRecords+otherFields:
			return errTooManyRecords
		case cells >= api.MaxCells:
			return refuse(api.CodeTooLarge, "the record near byte %d has more than %d cells", i, api.MaxCells)
		}
	}
	return nil
}

// otherFields allows for the commas around a change's lists. checkSizes has the exact count.
const otherFields = 16

var errTooManyRecords = refuse(api.CodeTooLarge, "the body has more than %d records: send it in parts", api.MaxRecords)

// checkSizes refuses a record whose export could be too long a row to import.
func checkSizes(change dataset.Change) error {
	if len(change.Put)+len(change.Remove) > api.MaxRecords {
		return errTooManyRecords
	}
	problems := input.NewProblems()
	for i, record := range change.Put {
		size, longest := 0, ""
		for column, cell := range record {
			size += len(cell)
			if len(cell) > len(record[longest]) {
				longest = column
			}
		}
		if size > api.MaxRecordSize {
			problems.Add(input.Problem{File: "put", Line: i + 1, Key: fmt.Sprintf("%.64s", longest), Message: fmt.Sprintf(
				"the record's cells have %d bytes: expected at most %s", size, input.Size(api.MaxRecordSize))})
		}
	}
	if problems.Errors() > 0 {
		return &dataset.InvalidError{Problems: problems.All()}
	}
	return nil
}

// maxTraces bounds the streams, since each has a buffer and slows the traffic that it watches.
const maxTraces = 32

// atMost refuses a request while this many are being served.
func atMost(limit int64, what string, next handlerFunc) handlerFunc {
	var running atomic.Int64
	return func(w http.ResponseWriter, r *http.Request) error {
		defer running.Add(-1)
		if running.Add(1) > limit {
			return refuse(api.CodeUnavailable, "%d %s are running, which is the limit: end one first", limit, what)
		}
		return next(w, r)
	}
}
