package e2e

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"github.com/anishathalye/porcupine"

	"github.com/secant-dra/secant/e2e/internal/harness"
	"github.com/secant-dra/secant/e2e/internal/raw"
)

type deedKind string

const (
	deedBind   deedKind = "bind"
	deedUnbind deedKind = "unbind"
	deedQuery  deedKind = "query"
)

// deed is one request about an address, and what came of it.
type deed struct {
	kind       deedKind
	line       string // of a bind; no two binds share one
	node       int
	sent, done int64
	reply      reply
}

// addressModel is what one CLF does with one address. Its state is the line, or "".
var addressModel = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		line, d := state.(string), input.(deed)
		switch d.kind {
		case deedBind:
			return !d.reply.unknown(), d.line
		case deedUnbind:
			return !d.reply.definite() || d.reply.unknown() == (line == ""), ""
		default:
			return d.reply.line == line && d.reply.unknown() == (line == ""), line
		}
	},
}

// linearizable checks one address's deeds. A write that failed never ends, so it may take effect at any
// later time, also after all else, which is as if it never had.
func linearizable(deeds []deed) porcupine.CheckResult {
	var operations []porcupine.Operation
	for _, d := range deeds {
		if !d.reply.definite() {
			if d.kind == deedQuery {
				continue
			}
			d.done = math.MaxInt64
		}
		operations = append(operations, porcupine.Operation{Input: d, Call: d.sent, Return: d.done})
	}
	return porcupine.CheckOperationsTimeout(addressModel, operations, harness.Patience)
}

func wantLinearizable(t *testing.T, history map[string][]deed) {
	t.Helper()
	for _, address := range slices.Sorted(maps.Keys(history)) {
		if result := linearizable(history[address]); result != porcupine.Ok {
			var text strings.Builder
			for _, d := range history[address] {
				fmt.Fprintf(&text, "\n%d..%d node%d %s %s -> %v %s", d.sent, d.done, d.node, d.kind, d.line, d.reply.result, d.reply.line)
			}
			t.Fatalf("the history of %s is %s:%s", address, result, text.String())
		}
	}
}

func TestTheCheckOfHistoriesTellsRightFromWrong(t *testing.T) {
	t.Parallel()
	done, failed, unknown := reply{result: raw.Success}, reply{result: unableToComply}, reply{result: raw.Unknown}
	bind := func(line string, r reply) deed { return deed{kind: deedBind, line: line, reply: r} }
	unbind := func(r reply) deed { return deed{kind: deedUnbind, reply: r} }
	sees := func(line string) deed { return deed{kind: deedQuery, reply: reply{raw.Success, line}} }
	misses := deed{kind: deedQuery, reply: unknown}
	for want, histories := range map[porcupine.CheckResult]map[string][]deed{
		porcupine.Ok: {
			"no fault":                       {misses, bind("a", done), sees("a"), unbind(done), misses, unbind(unknown)},
			"a failed bind never happens":    {bind("a", done), bind("b", failed), sees("a")},
			"an unanswered bind comes late":  {bind("a", reply{}), bind("b", done), sees("b"), sees("a")},
			"a failed unbind happens anyway": {bind("a", done), unbind(failed), misses},
		},
		porcupine.Illegal: {
			"a lost bind":                 {bind("a", done), misses},
			"a lost unbind":               {bind("a", done), unbind(done), sees("a")},
			"a stale query":               {bind("a", done), bind("b", done), sees("a")},
			"one session unbound twice":   {bind("a", done), unbind(done), unbind(done)},
			"a failed bind is undone":     {bind("a", done), bind("b", failed), sees("b"), sees("a")},
			"a failed bind happens twice": {bind("a", failed), sees("a"), bind("b", done), sees("a")},
		},
	} {
		for name, deeds := range histories {
			for i := range deeds {
				deeds[i].sent, deeds[i].done = int64(2*i), int64(2*i+1)
			}
			if got := linearizable(deeds); got != want {
				t.Errorf("%s: the history is %s, want %s", name, got, want)
			}
		}
	}
}
