package wire_test

import (
	"net/netip"
	"reflect"
	"testing"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
	"github.com/secant-dra/secant/wire/slh"
)

// seedMessages has a message of each kind, with most of its AVPs.
func seedMessages() []wire.Frame {
	capabilities := base.Capabilities{Addresses: []netip.Addr{netip.IPv6Loopback()}, ProductName: "p", OriginStateID: 1}
	capabilities.Advertise(wire.AppRelay, wire.AppE2)
	binding := ne.Binding{Address: address4, Ports: ne.Ports{First: 1, Last: 9}, LogicalAccessID: "l", TerminalType: "t"}
	number := wire.NewDigits(19555, 11)
	query := e2.UDR{Envelope: envelope, Address: address6, AF: "af", Items: e2.Items(), Port: new(uint16(7))}.Encode()
	request := &wire.Request{Frame: query} // an answer needs no more than its header
	return []wire.Frame{
		query,
		base.CER{Origin: envelope.Origin, Capabilities: capabilities}.Encode(),
		base.CEA{Status: failure, Capabilities: capabilities}.Encode(&wire.Request{Frame: base.CER{}.Encode()}),
		base.DWR{Origin: envelope.Origin, OriginStateID: 1}.Encode(),
		base.DPR{Origin: envelope.Origin, Cause: base.Busy}.Encode(),
		e2.UDR{
			Envelope: envelope, AF: "af", Access: &e2.AccessID{RelayAgent: "r", LogicalAccessID: "l", UserLocation: []byte{129}},
		}.Encode(),
		e2.UDA{Status: success, Data: userData}.Encode(request),
		e2.SNR{Envelope: envelope, Version: e2.V3, Expiry: expiry, UserName: "al", AF: "af", Events: e2.Events()}.Encode(),
		e2.SNA{Status: success, Expiry: expiry}.Encode(request),
		e2.PNR{
			Envelope: envelope, AF: "af", Events: []e2.Event{e2.UserLogoff}, Address: address4, Ports: []uint16{1, 9}, Data: userData,
			GateSetting: &e2.GateSetting{FilterRules: []string{"a"}},
			QoS:         []e2.QoS{{ApplicationClasses: []string{"c"}, Priority: new(uint32(3))}},
		}.Encode(),
		ne.Bind{Envelope: envelope, Interface: ne.Ne, Binding: binding}.Encode(),
		ne.BindAnswer{Status: success, TFTPServer: "t", ACSServer: "a", LocationData: []byte{1}}.Encode(request),
		ne.Unbind{Envelope: envelope, Interface: ne.A2, Address: address6, Ports: binding.Ports}.Encode(),
		ne.BindQuery{Envelope: envelope, Interface: ne.Ne, Address: address4}.Encode(),
		ne.BindQueryAnswer{Status: success, Binding: binding}.Encode(request),
		ne.Mobility{Envelope: envelope, UserName: "al", Address: address4, LogicalAccessID: "l", Parameters: avp(9999, "key")}.Encode(),
		ne.Release{Envelope: envelope, Address: address4, LogicalAccessID: "l"}.Encode(),
		slh.RIR{
			Envelope: envelope, MSISDN: number, GMLCNumber: number, Features: []slh.Features{{Vendor: wire.Vendor3GPP, ListID: 1}},
		}.Encode(),
		slh.RIA{Status: success, IMSI: number, GMLCAddress: netip.IPv6Loopback(),
			ServingNodes: []slh.ServingNode{{MMEName: "m.x"}, {MSCNumber: number}}}.Encode(request),
	}
}

type typedCheck func(*testing.T, *wire.Request)

// requestSettles checks that a request is refused in good form, or else can be written and read again.
// The first writing may leave out what is empty or unknown; a second must change nothing.
func requestSettles[M interface{ Encode() wire.Frame }](parse func(*codec.Dictionary, wire.Frame) (M, *wire.Error)) typedCheck {
	return func(t *testing.T, request *wire.Request) {
		read := func(message wire.Frame) (M, *wire.Error) { return parse(codec.Standard(), message) }
		if message, fault := read(request.Frame); fault != nil {
			mustBeRefusable(t, request, fault)
		} else {
			settles(t, message, M.Encode, read)
		}
	}
}

func answerSettles[M interface {
	Encode(*wire.Request) wire.Frame
}](application wire.Application, parse func(wire.Frame) (M, *wire.Error),
) typedCheck {
	return func(t *testing.T, request *wire.Request) {
		// The answer to a request of another application would gain that application's AVPs.
		asked := &wire.Request{Frame: wire.Begin(nil, wire.Header{Application: application})}
		if message, fault := parse(request.Frame); fault == nil {
			settles(t, message, func(m M) wire.Frame { return m.Encode(asked) }, parse)
		}
	}
}

func settles[M any](t *testing.T, message M, write func(M) wire.Frame, read func(wire.Frame) (M, *wire.Error)) {
	t.Helper()
	written := write(message)
	mustBeWellFormed(t, written)
	first, fault := read(written)
	if fault != nil {
		if fault.Result != wire.MissingAVP { // an empty AVP is not written
			t.Fatalf("%T %+[1]v is written as %x, and then refused: %v", message, written, fault)
		}
		return
	}
	if second, fault := read(write(first)); fault != nil || !reflect.DeepEqual(first, second) {
		t.Fatalf("%T: %v\n first %+[1]v\nsecond %+[3]v", first, fault, second)
	}
}

func FuzzTypedMessagesSettle(f *testing.F) {
	for _, seed := range seedMessages() {
		f.Add([]byte(seed))
	}
	requests := []typedCheck{
		requestSettles(standard(base.ParseCER)), requestSettles(standard(base.ParseDWR)), requestSettles(standard(base.ParseDPR)),
		requestSettles(e2.ParseUDR), requestSettles(e2.ParseSNR), requestSettles(e2.ParsePNR), requestSettles(slh.ParseRIR),
		requestSettles(ne.ParseBind), requestSettles(ne.ParseUnbind), requestSettles(ne.ParseBindQuery),
		requestSettles(ne.ParseMobility), requestSettles(ne.ParseRelease),
	}
	answers := []typedCheck{
		answerSettles(wire.AppBase, base.ParseCEA), answerSettles(wire.AppBase, parseDWA),
		answerSettles(wire.AppBase, parseDPA),
		answerSettles(wire.AppE2, e2.ParseUDA), answerSettles(wire.AppE2, e2.ParseSNA), answerSettles(wire.AppE2, e2.ParsePNA),
		answerSettles(wire.AppSLh, slh.ParseRIA),
		answerSettles(wire.AppNe, ne.ParseBindAnswer), answerSettles(wire.AppNe, ne.ParseAnswer),
		answerSettles(wire.AppNe, ne.ParseBindQueryAnswer),
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var request wire.Request
		message, checks := framed(data), answers
		if request.Scan(message) != nil {
			return
		}
		if message.IsRequest() {
			checks = requests
		}
		for _, check := range checks {
			check(t, &request)
		}
	})
}
