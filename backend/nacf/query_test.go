package nacf

import (
	"reflect"
	"testing"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/e2"
	"github.com/secant-dra/secant/wire/ne"
)

func TestAQueryFindsTheLineThatHoldsTheAddress(t *testing.T) {
	f := start(t, options{}, `address,logical_access_id,ports,address_realm
192.0.2.1,whole,,
192.0.2.1,private,,vpn-a
192.0.2.2,low,1024-2047,
192.0.2.2,high,2048-3071,
192.0.2.3,lone,1024-2047,
192.0.2.4,every-port,0-65535,
2001:db8:1::/48,site,,
2001:db8:1:2::/64,lan,,
2001:db8:1:2::9,host,,
`, nil)
	for _, c := range []struct {
		address, realm string
		port           *uint16
		result         wire.Result
		line           string
	}{
		{"192.0.2.1", "public", nil, wire.Success, "whole"},
		{"192.0.2.1", "PUBLIC", new(uint16(80)), wire.Success, "whole"},
		{"192.0.2.1", "vpn-a", nil, wire.Success, "private"},
		{"192.0.2.1", "vpn-b", nil, wire.UserUnknown, ""},
		{"192.0.2.1", "", nil, wire.UserUnknown, ""},
		{"192.0.2.9", "public", nil, wire.UserUnknown, ""},
		{"192.0.2.2", "public", new(uint16(2047)), wire.Success, "low"},
		{"192.0.2.2", "public", new(uint16(2048)), wire.Success, "high"},
		{"192.0.2.2", "public", new(uint16(3072)), wire.UserUnknown, ""},
		{"192.0.2.2", "public", nil, wire.UnableToComply, ""},
		{"192.0.2.3", "public", nil, wire.UnableToComply, ""},
		{"192.0.2.4", "public", nil, wire.Success, "every-port"},
		{"2001:db8:1:2::9", "public", nil, wire.Success, "host"},
		{"2001:db8:1:2::8", "public", nil, wire.Success, "lan"},
		{"2001:db8:1:3::/64", "public", nil, wire.Success, "site"},
		{"2001:db8::/32", "public", nil, wire.UserUnknown, ""},
	} {
		got := f.query(localCLF(), ne.BindQuery{Address: e2.Address{Prefix: public(c.address).Prefix, Realm: c.realm}, Port: c.port})
		if got.Result != c.result.For(wire.AppNe) || got.LogicalAccessID != c.line {
			t.Errorf("%+v: got %v and line %q", c, got.Result, got.LogicalAccessID)
		}
	}
	if got := f.query(localCLF(), ne.BindQuery{}); got.Result != wire.MissingAVP || len(got.Failed) != 1 {
		t.Errorf("a query with no address got %+v", got.Status)
	}
}

func TestAnAnswerHoldsTheWholeBinding(t *testing.T) {
	for on, network := range map[ne.Interface]*e2.AccessNetwork{ne.Ne: nil,
		ne.A2: {PortType: 16, Aggregation: new(e2.Aggregation(2))}} {
		f := start(t, options{Interface: on},
			"address,logical_access_id,physical_access_id,terminal_type,ports,access_network_type,aggregation_network_type\n"+
				"2001:db8::/56,olt1 1/2,port-2,cpe,1024-2047,xdsl,ethernet\n", nil)
		want := ne.Binding{
			Address: public("2001:db8::/56"), Ports: ne.Ports{First: 1024, Last: 2047},
			LogicalAccessID: "olt1 1/2", PhysicalAccessID: "port-2", TerminalType: "cpe", AccessNetwork: network,
		}
		got := f.query(localCLF(), ne.BindQuery{Interface: on, Address: public("2001:db8::1"), Port: new(uint16(1024))})
		if !reflect.DeepEqual(got.Binding, want) || got.Origin.Host != ourNACF {
			t.Errorf("on %v: got %+v, want %+v", on, got, want)
		}
	}
}

func TestOnlyItsCLFsAreServed(t *testing.T) {
	settings := reporting()
	settings.CLFs = []wire.Pattern{"*.far.example"}
	f := start(t, settings, header+"192.0.2.1,line-1,,\n", always(wire.Success))
	for sender, allowed := range map[backend.Sender]bool{
		{Host: "CLF1.access.example"}:           true,
		{Host: "clf.far.example"}:               true,
		localCLF():                              true,
		{Host: "af.access.example"}:             false,
		{Host: "hss.core.example", Kind: "hss"}: false,
		{}:                                      false, // claims to be the CLF, and is not believed
	} {
		want := wire.OperationNotAllowed
		if allowed {
			want = wire.Success
		}
		got := f.query(sender, ne.BindQuery{Address: public("192.0.2.1")})
		if !got.Result.Is(want) || (got.LogicalAccessID != "") != allowed {
			t.Errorf("%+v got %v and line %q", sender, got.Result, got.LogicalAccessID)
		}
		push := ne.Mobility{Envelope: envelope(), UserName: "alice", Address: public("192.0.2.1")}
		if got := f.ask(sender, push.Encode()).Result(); !got.Is(want) {
			t.Errorf("%+v got %v for mobility parameters", sender, got)
		}
	}
}

func TestItsRolesLeaveOutWhatIsForACLF(t *testing.T) {
	address := public("192.0.2.1")
	for _, c := range []struct {
		name   string
		frame  wire.Frame
		ne, a2 bool
	}{
		{"Ne query", ne.BindQuery{Envelope: envelope(), Address: address}.Encode(), true, false},
		{"a2 query", ne.BindQuery{Envelope: envelope(), Interface: ne.A2, Address: address}.Encode(), false, true},
		{"mobility", ne.Mobility{Envelope: envelope(), UserName: "alice", Address: address}.Encode(), true, false},
		{"AF's query", e2.UDR{Envelope: envelope(), AF: "p-cscf", Address: address}.Encode(), false, false},
		{"unbind", ne.Unbind{Envelope: envelope(), Address: address}.Encode(), false, false},
	} {
		var request wire.Request
		if err := request.Scan(c.frame); err != nil {
			t.Fatal(err)
		}
		for on, want := range map[ne.Interface]bool{ne.Ne: c.ne, ne.A2: c.a2} {
			served := false
			for _, role := range mustLoad(t, options{Interface: on}, header+"192.0.2.1,line-1,,\n").Roles() {
				served = served || role.Application == c.frame.Application() && role.Command == c.frame.Command() && role.Serves(&request)
			}
			if served != want {
				t.Errorf("%s on %v: served is %v", c.name, on, served)
			}
		}
	}
}
