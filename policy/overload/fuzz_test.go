package overload

import (
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
)

func FuzzReportsComeBack(f *testing.F) {
	write := func(r report) wire.AVP { return r.appendTo(wire.Begin(nil, wire.Header{})).AVPs().Find(reportAVP) }
	f.Add(write(report{sequence: 7, scope: realmScope, percent: 40, validity: time.Minute}).Data())
	f.Fuzz(func(t *testing.T, members []byte) {
		parsed, usable := parseReport(wire.NewAVP(reportAVP, wire.Optional, members))
		if !usable {
			return
		}
		if again, _ := parseReport(write(parsed)); again != parsed || parsed.percent > 100 || parsed.validity < 0 ||
			parsed.validity > maxValidity {
			t.Fatalf("%+v comes back as %+v", parsed, again)
		}
	})
}
