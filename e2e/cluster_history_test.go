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

type operationKind string

const (
	opBind   operationKind = "bind"
	opUnbind operationKind = "unbind"
	opQuery  operationKind = "query"
)

// operation is one request about an address, with its reply.
type operation struct {
	kind       operationKind
	line       string // of a bind; no two binds share one
	node       int
	sent, done int64
	reply      reply
}

// addressModel is what one CLF does with one address. Its state is the line, or "".
var addressModel = porcupine.Model{
	Init: func() any { return "" },
	Step: func(state, input, _ any) (bool, any) {
		line, op := state.(string), input.(operation)
		switch op.kind {
		case opBind:
			return !op.reply.unknown(), op.line
		case opUnbind:
			return !op.reply.definite() || op.reply.unknown() == (line == ""), ""
		default:
			return op.reply.line == line && op.reply.unknown() == (line == ""), line
		}
	},
}

// linearizable checks the operations on one address. A failed write is given no end, so it may take effect at
// any later time. Taking effect after every other operation stands for never taking effect.
func linearizable(history []operation) porcupine.CheckResult {
	var operations []porcupine.Operation
	for _, op := range history {
		if !op.reply.definite() {
			if op.kind == opQuery {
				continue
			}
			op.done = math.MaxInt64
		}
		operations = append(operations, porcupine.Operation{Input: op, Call: op.sent, Return: op.done})
	}
	return porcupine.CheckOperationsTimeout(addressModel, operations, harness.Timeout)
}

func wantLinearizable(t *testing.T, history map[string][]operation) {
	t.Helper()
	for _, address := range slices.Sorted(maps.Keys(history)) {
		if result := linearizable(history[address]); result != porcupine.Ok {
			var text strings.Builder
			for _, op := range history[address] {
				fmt.Fprintf(&text, "\n%d..%d node%d %s %s -> %v %s", op.sent, op.done, op.node,
					op.kind, op.line, op.reply.result, op.reply.line)
			}
			t.Fatalf("the history of %s is %s:%s", address, result, text.String())
		}
	}
}

func TestTheCheckOfHistoriesTellsRightFromWrong(t *testing.T) {
	t.Parallel()
	done, failed, unknown := reply{result: raw.Success}, reply{result: unableToComply}, reply{result: raw.Unknown}
	bind := func(line string, r reply) operation { return operation{kind: opBind, line: line, reply: r} }
	unbind := func(r reply) operation { return operation{kind: opUnbind, reply: r} }
	sees := func(line string) operation { return operation{kind: opQuery, reply: reply{raw.Success, line}} }
	misses := operation{kind: opQuery, reply: unknown}
	for want, histories := range map[porcupine.CheckResult]map[string][]operation{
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
		for name, history := range histories {
			for i := range history {
				history[i].sent, history[i].done = int64(2*i), int64(2*i+1)
			}
			if got := linearizable(history); got != want {
				t.Errorf("%s: the history is %s, want %s", name, got, want)
			}
		}
	}
}
