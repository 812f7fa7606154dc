package demo

import (
	"strings"
	"testing"

	"github.com/secant-dra/secant/agent"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/slh"
)

func TestEachWrongPartOfAnAnswerIsShown(t *testing.T) {
	origin := wire.Origin{Host: "hss1.example", Realm: "example"}
	var request wire.Request
	if fault := request.Scan(slh.RIR{Envelope: codec.NewSource(origin).Envelope("example", "")}.Encode()); fault != nil {
		t.Fatal(fault)
	}
	answer := slh.RIA{
		Status: codec.Status{Result: wire.Success, Origin: origin}, ServingNodes: []slh.ServingNode{{MMEName: "mme1.example"}},
	}.Encode(&request)
	var routing agent.Explanation
	routing.Candidates = []wire.Identity{origin.Host}

	right := expectation{from: origin.Host, result: wire.Success, values: []string{"mme1.example"}, candidates: 1}
	if faults := right.faults(origin.Host, answer, routing); len(faults) > 0 {
		t.Errorf("a right answer has the faults %q", faults)
	}
	wrong := expectation{from: "hss2.example", result: wire.AbsentUser, values: []string{"mme2.example"}, candidates: 3}
	text := Report{Exchanges: []Exchange{{Faults: wrong.faults(origin.Host, answer, routing)}}}.Text(true)
	for _, want := range []string{"expected hss2.example", "expected 4201", `"mme2.example"`, "expected 3", "The demo failed"} {
		if !strings.Contains(text, want) {
			t.Errorf("the report lacks %q:\n%s", want, text)
		}
	}
}
