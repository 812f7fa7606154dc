//go:build !race

package hss

import (
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/slh"
)

func TestQueryAllocations(t *testing.T) {
	const most = 12
	hss := open(t, people, "lcs.example")
	envelope := codec.NewSource(wire.Origin{Host: "gmlc.lcs.example", Realm: "lcs.example"}).Envelope("core.example", "")
	query := &backend.Request{Sender: backend.Sender{Realm: "lcs.example"}, Buffer: make([]byte, 0, 2048)}
	if fault := query.Scan(slh.RIR{Envelope: envelope, UserName: imsi}.Encode()); fault != nil {
		t.Fatal(fault)
	}
	got := testing.AllocsPerRun(200, func() {
		if answer, err := hss.Serve(t.Context(), query); err != nil || answer.Result() != wire.Success ||
			&answer[0] != &query.Buffer[:1][0] {
			t.Fatalf("no success in the buffer: %v", err)
		}
	})
	if got > most {
		t.Errorf("a query allocates %v times, want at most %d", got, most)
	}
}
