package wire_test

import (
	"bytes"
	"net/netip"
	"path/filepath"
	"reflect"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/dict"

	"github.com/secant-dra/secant/internal/diameter/base"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
	"github.com/secant-dra/secant/wire/slh"
)

// Values with every field set.
var (
	envelope = codec.Envelope{
		SessionID: "s;1", EndToEnd: 7, Origin: wire.Origin{Host: "af.x", Realm: "x"}, DestinationHost: "dra.y", DestinationRealm: "y",
	}
	success = codec.Status{Result: wire.Success, Origin: wire.Origin{Host: "d.y", Realm: "y"}}
	failure = codec.Status{
		Result: 5004, Origin: success.Origin, ErrorMessage: "no", Failed: []wire.AVP{wire.NewAVP(1, wire.Mandatory, "a")},
	}
	address4 = e2.Address{Prefix: netip.MustParsePrefix("192.0.2.10/32"), Realm: "public"}
	address6 = e2.Address{Prefix: netip.MustParsePrefix("2001:db8::/48")}
	network  = &e2.AccessNetwork{PortType: 15, Aggregation: new(e2.AggregationUnknown)}
	expiry   = time.Date(2040, 1, 2, 3, 4, 5, 0, time.UTC)
	userData = e2.Data{
		UserName: "al", LogicalAccessID: "l", PhysicalAccessID: "p", AccessNetwork: network, PolicyContact: "pc.x",
		TerminalType: "t", EmergencyURI: "sip:e",
		Location: e2.Location{
			LineIdentifier: "noc", Civic: []byte("FR"), Geospatial: []byte{1}, OperatorSpecific: "o", PIDF: []byte("<p/>"),
		},
	}
)

// ask checks that a request comes back as it was, and returns it for answering.
func ask[M interface{ Encode() wire.Frame }](
	t *testing.T, message M, parse func(*codec.Dictionary, wire.Frame) (M, *wire.Error),
) *wire.Request {
	t.Helper()
	encoded := message.Encode()
	got, fault := parse(codec.Standard(), encoded)
	cameBack(t, got, message, fault, encoded)
	return scan(t, encoded)
}

func reply[M interface {
	Encode(*wire.Request) wire.Frame
}](t *testing.T, request *wire.Request, message M, parse func(wire.Frame) (M, *wire.Error),
) wire.Frame {
	t.Helper()
	encoded := message.Encode(request)
	got, fault := parse(encoded)
	cameBack(t, got, message, fault, encoded)
	return encoded
}

func cameBack[M any](t *testing.T, got, want M, fault *wire.Error, encoded wire.Frame) {
	t.Helper()
	if fault != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("%T: %v\n got %+v\nwant %+v", want, fault, got, want)
	}
	parser, err := goDiameter()
	if err != nil {
		t.Fatal(err)
	}
	for ours := range encoded.AVPs().All() {
		theirs, err := diam.DecodeAVP(ours, 0, parser)
		if err != nil {
			t.Fatalf("%T: go-diameter cannot read %x: %v", want, ours, err)
		}
		if again, err := theirs.Serialize(); err != nil || !bytes.Equal(again, wire.AppendCopy([]byte{}, ours)) {
			t.Errorf("%T: go-diameter writes %x, %v; we wrote %x", want, again, err, ours)
		}
	}
}

// goDiameter is that stack's parser, with our dictionaries.
var goDiameter = sync.OnceValues(func() (*dict.Parser, error) {
	files, _ := filepath.Glob("codec/dictionaries/*.xml")
	return dict.NewParser(files...)
})

func standard[M any](parse func(wire.Frame) (M, *wire.Error)) func(*codec.Dictionary, wire.Frame) (M, *wire.Error) {
	return func(_ *codec.Dictionary, frame wire.Frame) (M, *wire.Error) { return parse(frame) }
}

func TestBaseMessages(t *testing.T) {
	capabilities := base.Capabilities{
		Addresses: []netip.Addr{address4.Prefix.Addr(), netip.IPv6Loopback()}, ProductName: "p", OriginStateID: 1,
		InbandSecurity: []base.InbandSecurity{0}, FirmwareRevision: 2,
	}
	capabilities.Advertise(wire.AppRelay, 3, wire.AppE2, wire.AppNe, wire.AppSLh)
	if want := []wire.Vendor{10415, 13019, 11502}; !slices.Equal(capabilities.SupportedVendors, want) ||
		len(capabilities.Applications()) != 5 {
		t.Errorf("got %+v", capabilities)
	}
	reply(t, ask(t, base.CER{Origin: envelope.Origin, Capabilities: capabilities}, standard(base.ParseCER)),
		base.CEA{Status: failure, Capabilities: capabilities}, base.ParseCEA)
	reply(t, ask(t, base.DWR{Origin: envelope.Origin, OriginStateID: 1}, standard(base.ParseDWR)),
		base.DWA{Status: success, OriginStateID: 2}, parseDWA)
	reply(t, ask(t, base.DPR{Origin: envelope.Origin, Cause: base.Busy}, standard(base.ParseDPR)),
		base.DPA{Status: success}, parseDPA)
}

// The agent never decodes a DWA or a DPA, so only the tests have readers for them.
func parseDWA(frame wire.Frame) (base.DWA, *wire.Error) {
	const originStateID wire.AVPID = 278
	status, avps, err := codec.ReadAnswer(frame)
	state, _ := avps.Uint32(originStateID)
	return base.DWA{Status: status, OriginStateID: state}, err
}

func parseDPA(frame wire.Frame) (base.DPA, *wire.Error) {
	status, _, err := codec.ReadAnswer(frame)
	return base.DPA{Status: status}, err
}

func TestE2Messages(t *testing.T) {
	query := ask(t, e2.UDR{
		Envelope: envelope, Address: address6, UserName: "al", AF: "af", Items: e2.Items(), Port: new(uint16(0)),
		Access: &e2.AccessID{RelayAgent: "r", LogicalAccessID: "l", PhysicalAccessID: "p", UserLocation: []byte{129}},
	}, e2.ParseUDR)
	reply(t, query, e2.UDA{Status: success, Data: userData}, e2.ParseUDA)
	reply(t, query, e2.UDA{Status: failure}, e2.ParseUDA)

	for version, vendor := range map[e2.Version]wire.AVPID{e2.V2: wire.OfETSI, e2.V3: wire.Of3GPP} {
		ask(t, e2.SNR{Envelope: envelope, Version: version, Unsubscribe: true, UserName: "al", AF: "af"}, e2.ParseSNR)
		subscription := ask(t, e2.SNR{
			Envelope: envelope, Version: version, Expiry: expiry, Address: address4, AF: "af", Events: e2.Events(), Port: new(uint16(9)),
		}, e2.ParseSNR)
		if reply(t, subscription, e2.SNA{Status: success, Expiry: expiry}, e2.ParseSNA).AVPs().Find(vendor+709) == nil {
			t.Errorf("Expiry-Time lacks the vendor %d", vendor.Vendor())
		}
	}

	notification := ask(t, e2.PNR{
		Ports:    []uint16{1024, 2047},
		Envelope: envelope, AF: "af", Events: []e2.Event{e2.UserLogoff}, Address: address4, Data: userData,
		Connectivity: new(e2.ConnectivityOn),
		GateSetting:  &e2.GateSetting{FilterRules: []string{"a", "b"}, BandwidthUp: new(uint32(1)), BandwidthDown: new(uint32(2))},
		QoS: []e2.QoS{{}, {
			ApplicationClasses: []string{"c"}, MediaTypes: []e2.MediaType{1<<32 - 1}, Priority: new(uint32(3)),
			BandwidthUp: new(uint32(4)), BandwidthDown: new(uint32(5)), TransportClass: new(uint32(6)),
		}},
	}, e2.ParsePNR)
	for sent, want := range map[wire.Result]wire.Result{2001: 2001, 5001: wire.UserUnknown, 5107: wire.NoSubscriptionToData} {
		if got, _ := e2.ParsePNA(e2.PNA{Status: codec.Status{Result: sent}}.Encode(notification)); got.Result != want {
			t.Errorf("a PNA with %v reads as %v", sent, got.Result)
		}
	}
}

func TestNeMessages(t *testing.T) {
	for _, on := range []ne.Interface{ne.Ne, ne.A2} {
		binding := ne.Binding{
			Address: address4, Ports: ne.Ports{First: 1, Last: 9}, LogicalAccessID: "l", PhysicalAccessID: "p", TerminalType: "t",
		}
		bindAnswer := ne.BindAnswer{
			Status: success, TFTPServer: "t", ACSServer: "a", LocationData: []byte{1}, SIPOutboundProxy: "s", SADSID: "i",
		}
		if on == ne.A2 {
			binding.AccessNetwork, bindAnswer.SADSID = network, ""
		}
		bind := ask(t, ne.Bind{Envelope: envelope, Interface: on, Binding: binding}, ne.ParseBind)
		reply(t, bind, bindAnswer, ne.ParseBindAnswer)
		unbind := ask(t, ne.Unbind{Envelope: envelope, Interface: on, Address: address6, Ports: binding.Ports}, ne.ParseUnbind)
		reply(t, unbind, ne.Answer{Status: failure}, ne.ParseAnswer)
		query := ask(t, ne.BindQuery{Envelope: envelope, Interface: on, Address: address4, Port: new(uint16(5))}, ne.ParseBindQuery)
		reply(t, query, ne.BindQueryAnswer{Status: success, Binding: binding}, ne.ParseBindQueryAnswer)
		if ne.IsUnbind(bind.Frame) || ne.IsMobility(bind.Frame) || !ne.IsUnbind(unbind.Frame) || !ne.IsBindQuery(query.Frame) {
			t.Errorf("%v: a request is taken for another", on)
		}
	}
	mobility := ask(t, ne.Mobility{
		Envelope: envelope, UserName: "al", Address: address4, LogicalAccessID: "l", Parameters: avp(9999, "key"),
	}, ne.ParseMobility)
	if !ne.IsMobility(mobility.Frame) || ne.IsBindQuery(e2.UDR{Address: address4, AF: "af"}.Encode()) {
		t.Error("a request is taken for another")
	}
	ask(t, ne.Release{
		Envelope: envelope, Address: address4, LogicalAccessID: "l", UserName: "al", Ports: ne.Ports{First: 1024, Last: 2047},
	}, ne.ParseRelease)
}

func TestSLhMessages(t *testing.T) {
	features, host := []slh.Features{{Vendor: wire.Vendor3GPP, ListID: 1}}, address4.Prefix.Addr()
	number := func(value uint64) wire.Digits { return wire.NewDigits(value, 11) }
	query := ask(t,
		slh.RIR{Envelope: envelope, UserName: "00101@x", MSISDN: number(1), GMLCNumber: number(2), Features: features}, slh.ParseRIR)
	reply(t, query, slh.RIA{
		Status: success, Features: features, IMSI: number(3), MSISDN: number(4), LMSI: []byte{1, 2, 3, 4},
		GMLCAddress: host, PPRAddress: netip.IPv6Loopback(), Flags: 1,
		ServingNodes: []slh.ServingNode{
			{MMEName: "m.x", MMERealm: "x", Capabilities: slh.CapabilitySet5, GMLCAddress: host},
			{SGSNNumber: number(5), SGSNName: "s.y", SGSNRealm: "y"}, {MSCNumber: number(6), AAAServer: "a.x"},
		},
	}, slh.ParseRIA)
}

func TestRequestsAsBytes(t *testing.T) {
	const route = "00000115 4000000c 00000001" + origin + toHost + toRealm
	sameBytes(t, e2.UDR{Envelope: envelope, Address: address4, AF: "af", Items: []e2.Item{e2.ItemLocation}}.Encode(),
		frame("01000000 c0000132 0100000f 00000000 00000007"+session+
			"00000104 40000020 0000010a 4000000c 000032db 00000102 4000000c 0100000f"+route+
			"0000012c c000002c 000032db 00000008 4000000c c000020a 0000012d c0000012 000032db 7075626c 69630000"+
			"000001f8 c000000e 000028af 61660000 00000161 80000010 000032db 00000001"))
	sameBytes(t, slh.RIR{Envelope: envelope, MSISDN: wire.NewDigits(19555, 5)}.Encode(),
		frame("01000000 c080000e 0100004b 00000000 00000007"+session+route+"000002bd c000000f 000028af 9155f500"))
}

func TestProceduresRefuseIncompleteRequests(t *testing.T) {
	d := codec.Standard()
	for name, test := range map[string]struct {
		fault *wire.Error
		want  wire.Result
	}{
		"UDR with no key": {faultOf(e2.ParseUDR(d, e2.UDR{Envelope: envelope, AF: "af"}.Encode())), 5005},
		"UDR with no AF":  {faultOf(e2.ParseUDR(d, e2.UDR{Envelope: envelope, UserName: "al"}.Encode())), 5005},
		"UDR with no line": {
			faultOf(e2.ParseUDR(d, e2.UDR{Envelope: envelope, AF: "af", Access: &e2.AccessID{RelayAgent: "r"}}.Encode())), 5005,
		},
		"SNR with no event": {faultOf(e2.ParseSNR(d, e2.SNR{Envelope: envelope, AF: "af", UserName: "al"}.Encode())), 5005},
		"PNR with no event": {faultOf(e2.ParsePNR(d, e2.PNR{Envelope: envelope, Address: address4}.Encode())), 5005},
		"bind with no line": {
			faultOf(ne.ParseBind(d, ne.Bind{Envelope: envelope, Binding: ne.Binding{Address: address4}}.Encode())), 5005,
		},
		"ports out of order": {faultOf(ne.ParseUnbind(d, ne.Unbind{
			Envelope: envelope, Address: address4, Ports: ne.Ports{First: 2, Last: 1},
		}.Encode())), 5004},
		"query of no address": {faultOf(ne.ParseBindQuery(d, ne.BindQuery{Envelope: envelope}.Encode())), 5005},
		"RIR with no user":    {faultOf(slh.ParseRIR(d, slh.RIR{Envelope: envelope}.Encode())), 5005},
	} {
		if resultOf(test.fault) != test.want || len(test.fault.Failed) == 0 {
			t.Errorf("%s: got %v, want %v with Failed-AVP", name, test.fault, test.want)
		}
	}
}

func faultOf[M any](_ M, fault *wire.Error) *wire.Error { return fault }

func TestEnumerationsAsPeopleWriteThem(t *testing.T) {
	checkTexts(t,
		map[string]e2.Item{"Location": 1, "RACS-CONTACT-POINT": 2, "emergency_uri": 11, "4": 4, "SUBSCRIBER-ID": 0}, "", "7")
	checkTexts(t, map[string]e2.Event{"logon": 0, "location": 1, "IP-ADDRESS-CHANGED": 7, "10": 10}, "", "11")
	checkTexts(t, map[string]e2.PortType{"GPON": 35, "wifi": 19, "200": 200}, "", "pigeon")
	checkTexts(t, map[string]ne.Ports{"1024 - 2047": {First: 1024, Last: 2047}, "5": {First: 5, Last: 5}}, "", "2-1", "1-65536")
}
