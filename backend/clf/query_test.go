package clf

import (
	"encoding/hex"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/location"
	"github.com/secant-dra/secant/wire/ne"
)

func TestAQueryGivesEveryItem(t *testing.T) {
	run(t, nil, func(f *fixture) {
		ack, _ := ne.ParseBindAnswer(f.bind(home, "a"))
		if data, err := location.ParseData(ack.LocationData); err != nil || data.Civic.Country != "AU" ||
			ack.SIPOutboundProxy != "sip.example" {
			f.Errorf("acknowledged with %+v", ack)
		}
		got := f.query(about(home), wire.Success)
		if place := got.Location; string(place.Civic) != "AU\x22\x0eSmith & <Sons>" ||
			hex.EncodeToString(place.Geospatial) != "8bbc49374c892e6e2eb2000000000001" ||
			!strings.Contains(string(place.PIDF), "Smith &amp; &lt;Sons&gt;") {
			f.Errorf("location is %q", place)
		}
		got.Location = e2.Location{}
		want := e2.Data{
			UserName: alice, LogicalAccessID: "a", PhysicalAccessID: "port-1", AccessNetwork: &e2.AccessNetwork{PortType: 35},
			PolicyContact: "pdp-1", TerminalType: "phone", EmergencyURI: "sip:112@a",
		}
		if !reflect.DeepEqual(got, want) {
			f.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestTheLatestIndicationDecides(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.query(about(home), wire.UserUnknown)
		f.bind(home, "a")
		f.query(e2.UDR{Address: e2.Address{Prefix: public(home).Prefix, Realm: "vpn"}}, wire.UserUnknown)
		f.wantLine(e2.UDR{Address: public(home), UserName: bob}, "a")

		binding := ne.Binding{Address: public(home), LogicalAccessID: "unlisted", AccessNetwork: &e2.AccessNetwork{PortType: 19}}
		f.ask(nacfHost, ne.Bind{Envelope: from(nacfHost), Interface: ne.A2, Binding: binding}.Encode(), wire.Success)
		if got := f.query(about(home), wire.Success); !reflect.DeepEqual(got,
			e2.Data{LogicalAccessID: "unlisted", AccessNetwork: binding.AccessNetwork}) {
			f.Errorf("after a move: %+v", got)
		}
		f.query(e2.UDR{UserName: alice}, wire.UserUnknown)
		f.unbind(home, wire.Success)
		f.unbind(home, wire.UserUnknown)
		f.query(about(home), wire.UserUnknown)
	})
}

func TestAQueryNeverGuesses(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.query(e2.UDR{}, wire.MissingAVP)
		f.bindShare(home, ne.Ports{First: 1000, Last: 1999}, "a")
		f.query(about(home), wire.UnableToComply)
		f.bindShare(home, ne.Ports{First: 2000, Last: 2999}, "b")
		f.wantLine(e2.UDR{Address: public(home), Port: new(uint16(1999))}, "a")
		f.wantLine(e2.UDR{Address: public(home), Port: new(uint16(2000))}, "b")
		f.query(e2.UDR{Address: public(home), Port: new(uint16(3000))}, wire.UserUnknown)

		f.wantLine(e2.UDR{UserName: "alice@ISP.example"}, "a")
		f.bind("192.0.2.2", "a2")
		f.query(e2.UDR{UserName: alice}, wire.UnableToComply)
	})
}

func TestTheNarrowestPrefixAnswers(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind("2001:db8:0:10::/60", "a")
		f.bind("2001:db8:0:11::/64", "b")
		f.wantLine(about("2001:db8:0:1f::1"), "a")
		f.wantLine(about("2001:db8:0:11::1"), "b")
		f.query(about("2001:db8:0:20::1"), wire.UserUnknown)
		f.query(about("2001:db8::/48"), wire.UserUnknown)
	})
}

func TestAQueryByAccess(t *testing.T) {
	run(t, nil, func(f *fixture) {
		var cell location.Cell
		if err := cell.UnmarshalText([]byte("262-01-77")); err != nil {
			f.Fatal(err)
		}
		f.wantLine(e2.UDR{Access: &e2.AccessID{UserLocation: cell.UserLocation()}}, "b")
		f.wantLine(e2.UDR{Access: &e2.AccessID{RelayAgent: "olt-1", LogicalAccessID: "a"}}, "a")
		f.wantLine(e2.UDR{Access: &e2.AccessID{LogicalAccessID: "a", UserLocation: cell.UserLocation()}}, "a")
		f.query(e2.UDR{Access: &e2.AccessID{UserLocation: []byte{129}}}, wire.UserUnknown)
		f.wantLine(e2.UDR{Access: &e2.AccessID{RelayAgent: "olt-2", PhysicalAccessID: "port-1"}}, "b")
		f.query(e2.UDR{Access: &e2.AccessID{PhysicalAccessID: "port-1"}}, wire.UnableToComply)
		f.query(e2.UDR{Access: &e2.AccessID{RelayAgent: "olt-2", LogicalAccessID: "a"}}, wire.UserUnknown)
	})
}

func TestWhoSeesWhat(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		for _, udr := range []e2.UDR{{AF: "shop"}, {Items: []e2.Item{e2.ItemTerminalType}}} {
			udr.Address = public(home)
			if got := f.query(udr, wire.Success); !reflect.DeepEqual(got, e2.Data{TerminalType: "phone"}) {
				f.Errorf("%+v was told %+v", udr, got)
			}
		}
		f.bind(home, "secret")
		if got := f.query(about(home), wire.Success); !reflect.DeepEqual(got, e2.Data{LogicalAccessID: "secret"}) {
			f.Errorf("private items were told: %+v", got)
		}
		if got := f.query(e2.UDR{AF: "e-cscf", Address: public(home)}, wire.Success); got.Location.IsZero() {
			f.Error("an emergency AF was not told the location")
		}
	})
}

func TestStrangersAreRefused(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "a")
		f.query(e2.UDR{AF: "other", Address: public(home)}, wire.OperationNotAllowed)
		f.register(e2.SNR{AF: "other", Events: e2.Events()}, wire.OperationNotAllowed)
		for _, believed := range []wire.Identity{"", nacfHost} {
			f.ask(believed, e2.UDR{Envelope: from(afHost), AF: "p-cscf", Address: public(home)}.Encode(), wire.OperationNotAllowed)
		}
		for _, believed := range []wire.Identity{"", afHost} {
			binding := ne.Binding{Address: public(home), LogicalAccessID: "b"}
			f.ask(believed, ne.Bind{Envelope: from(nacfHost), Interface: ne.A2, Binding: binding}.Encode(), wire.OperationNotAllowed)
			f.ask(believed, ne.Unbind{Envelope: from(nacfHost), Address: public(home)}.Encode(), wire.OperationNotAllowed)
		}
		logoff := e2.PNR{Envelope: from(nacfHost), Address: public(home), Events: []e2.Event{e2.UserLogoff},
			Connectivity: new(e2.ConnectivityLost)}
		f.ask(nacfHost, logoff.Encode(), wire.CommandUnsupported)
		f.wantLine(about(home), "a")
	})
}

func TestPolicyControlHearsOfMovesAndUnbinds(t *testing.T) {
	run(t, func(o *options) { o.Policy = &destination{Host: "pdp.core.example"} }, func(f *fixture) {
		f.bind(home, "a")
		f.bind(home, "a")
		f.bind(home, "b")
		f.unbind(home, wire.Success)
		var released []string
		for _, frame := range f.taken() {
			release, err := ne.ParseRelease(codec.Standard(), frame)
			if err != nil || !ne.IsUnbind(frame) || release.Address != public(home) ||
				release.DestinationHost != "pdp.core.example" || release.DestinationRealm != "core.example" {
				f.Errorf("sent %+v, %v", release, err)
			}
			released = append(released, release.LogicalAccessID+" "+release.UserName)
		}
		if !reflect.DeepEqual(released, []string{"a " + alice, "b " + bob}) {
			f.Errorf("released %q", released)
		}
	})
}

func TestTheNACFGetsMobilityParameters(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind(home, "mobile")
		sent := f.taken()
		if len(sent) != 1 {
			f.Fatalf("sent %d requests", len(sent))
		}
		got, err := ne.ParseMobility(codec.Standard(), sent[0])
		if err != nil || got.DestinationHost != nacfHost || !strings.HasSuffix(string(got.Parameters), "keys") {
			f.Errorf("sent %+v, %v", got, err)
		}
	})
}

func TestBadLinesAreRefusedByPlace(t *testing.T) {
	for csv, want := range map[string]string{
		"logical_access_id\na\na\n":                              "lines.csv:3",
		"logical_access_id,city\na,Bonn\n":                       "country",
		"logical_access_id,latitude\na,50\n":                     "longitude",
		"logical_access_id,latitude,longitude\na,151,-33\n":      "latitude",
		"logical_access_id,private\na,locaton\n":                 "locaton",
		"logical_access_id,gate_uplink\na,5\n":                   "gate_rules",
		"logical_access_id,user_name,mobility_parameters\na,u,f": "in hex",
	} {
		_, problems := load(t, csv, nil)
		if all := problems.All(); problems.Errors() != 1 || !strings.Contains(all[len(all)-1].String(), want) {
			t.Errorf("%q: got %v, want one error with %q", csv, all, want)
		}
	}
}

func TestEachFormOfAnAddressHasItsOwnOrder(t *testing.T) {
	planned, _ := load(t, "logical_access_id,country,street,house_number,script,language\na,FR,R,1,Latn,fr\n", nil)
	got := planned.(*plan).lines.of(emptyView(t), "a").information(nil, time.Time{})
	if string(got.Civic) != "FR\x00\x02fr\x80\x04Latn\x13\x011\x22\x01R" {
		t.Errorf("Civic-Location is %q", got.Civic)
	}
	if !regexp.MustCompile(`RD>R<.*HNO>1<`).Match(got.PIDF) {
		t.Errorf("PIDF-LO is %s", got.PIDF)
	}
}

func TestAPortThatNobodyHoldsNeverFindsAWiderPrefix(t *testing.T) {
	run(t, nil, func(f *fixture) {
		f.bind("2001:db8::/48", "b")
		for _, shared := range []string{"2001:db8::/64", "2001:db8::1"} {
			f.bindShare(shared, ne.Ports{First: 1, Last: 9}, "a")
			f.query(e2.UDR{Address: public("2001:db8::1"), Port: new(uint16(10))}, wire.UserUnknown)
		}
	})
}

func TestAnAFsQueryWithoutItsIdentifierIsNoBindQuery(t *testing.T) {
	planned, _ := load(t, testLines, func(o *options) { o.AFs[2].From = []wire.Pattern{"*"} })
	for host, want := range map[wire.Identity]bool{afHost: true, "clf2.access.example": false} {
		var request wire.Request
		if err := request.Scan(e2.UDR{Envelope: from(host), Address: public(home)}.Encode()); err != nil {
			t.Fatal(err)
		}
		if got := planned.Roles()[0].Serves(&request); got != want {
			t.Errorf("served for %s: %t", host, got)
		}
	}
}
