package policy

import (
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/diameter/match"
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

const client = "af.ims.example"

var testSetting = Setting{
	Agent: wire.Origin{Host: "dra.example", Realm: "example"}, Dictionary: codec.Standard(), Routes: []string{"North", "south"},
}

// gate is a set of rules with all that its caller keeps.
type gate struct {
	*Set
	Verdict
	source  Source
	request wire.Request
	scratch Scratch
}

func newGate(t testing.TB, rules ...Rule) *gate {
	t.Helper()
	problems := input.NewProblems()
	set := Load(rules, testSetting, problems)
	if problems.Errors() > 0 {
		t.Fatal(problems.All())
	}
	return &gate{Set: set, source: Source{Peer: client, InFlight: 1, Now: time.Second}}
}

// offer takes a request through both stages, and returns the result of its refusal, or zero.
func (g *gate) offer(frame wire.Frame, route string) wire.Result {
	g.Reset()
	refusal := g.request.Scan(append(g.request.Frame[:0], frame...))
	if refusal == nil {
		refusal = g.Admit(&g.Verdict, &g.request, g.source, &g.scratch)
	}
	if refusal == nil {
		refusal = g.Routed(&g.Verdict, &g.request, g.source, route, &g.scratch)
	}
	if refusal != nil {
		return refusal.Result
	}
	return 0
}

// passes returns how many of the offers are admitted.
func (g *gate) passes(offers int, frame wire.Frame, route string) (admitted int) {
	for range offers {
		if g.offer(frame, route) == 0 {
			admitted++
		}
	}
	return admitted
}

func query(origin string, avps ...wire.AVP) wire.Frame {
	frame := wire.Begin(nil, wire.Header{Flags: wire.FlagRequest | wire.FlagProxiable, Application: wire.AppE2, Command: 306})
	frame = wire.AppendAVP(frame, wire.SessionID, wire.Mandatory, origin+";1;2")
	frame = wire.AppendUint32(frame, wire.AuthSessionState, wire.Mandatory, 1)
	frame = wire.AppendAVP(frame, wire.OriginHost, wire.Mandatory, origin)
	frame = wire.AppendAVP(frame, wire.OriginRealm, wire.Mandatory, wire.Identity(origin).Parent())
	frame = wire.AppendAVP(frame, wire.DestinationRealm, wire.Mandatory, "access.example")
	frame, start := wire.BeginGroup(frame, wire.GloballyUniqueAddress, wire.Mandatory)
	frame = wire.AppendAVP(frame, wire.FramedIPAddress, wire.Mandatory, []byte{192, 0, 2, 1})
	frame = wire.AppendAVP(frame, wire.AddressRealm, wire.Mandatory, "public")
	wire.EndGroup(frame, start)
	for _, avp := range avps {
		frame = wire.AppendCopy(frame, avp)
	}
	return frame.Seal()
}

func drmp(priority byte) wire.AVP {
	return wire.NewAVP(wire.DRMP, wire.Optional, []byte{0, 0, 0, priority})
}

func from(origin wire.Pattern) match.Conditions {
	return match.Conditions{OriginHost: []wire.Pattern{origin}}
}

func rate(t testing.TB, limit string, per rateKey) *rateOptions {
	t.Helper()
	options := &rateOptions{Per: per}
	if err := options.UnmarshalText([]byte(limit)); err != nil {
		t.Fatal(err)
	}
	return options
}

func want[V comparable](t *testing.T, what string, got, wanted V) {
	t.Helper()
	if got != wanted {
		t.Errorf("%s: got %v, want %v", what, got, wanted)
	}
}
