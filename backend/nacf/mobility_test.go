package nacf

import (
	"bytes"
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/ne"
)

func TestMobilityParametersLastAsLongAsTheirBinding(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := start(t, options{}, header+"192.0.2.1,line-1,,\n", nil)
		parameters := wire.AppendAVP([]byte(nil), wire.OfITU+1, wire.Optional, "a key")
		for user, address := range map[string]string{"bound": "192.0.2.1", "early": "192.0.2.2", "never": "192.0.2.3"} {
			push := ne.Mobility{Envelope: envelope(), UserName: user, Address: public(address), Parameters: parameters}
			if got := f.ask(localCLF(), push.Encode()).Result(); got != wire.Success {
				t.Errorf("%s: %v", user, got)
			}
		}
		wantUsers := func(want ...string) {
			t.Helper()
			view, err := f.binder.records.Read(t.Context())
			if err != nil {
				t.Fatal(err)
			}
			var users []string
			for each := range mobilities.Scan(view, nil) {
				if bytes.Equal(each.Parameters, parameters) {
					users = append(users, each.UserName)
				}
			}
			if !slices.Equal(users, want) {
				t.Errorf("parameters are kept for %q, want %q", users, want)
			}
		}
		f.reread(header + "192.0.2.1,line-1,,\n192.0.2.2,line-2,,\n")
		f.after(mobilityGrace + time.Minute)
		wantUsers("bound", "early")
		f.reread(header + "192.0.2.2,another-line,,\n")
		wantUsers()
	})
}

func TestMobilityParametersNeedAnAddressAndAUser(t *testing.T) {
	f := start(t, options{}, header+"192.0.2.1,line-1,,\n", nil)
	for want, push := range map[wire.Result]ne.Mobility{
		wire.InvalidAVPValue: {Envelope: envelope(), UserName: "alice"},
		wire.MissingAVP:      {Envelope: envelope(), Address: public("192.0.2.1")},
	} {
		if got, _ := ne.ParseAnswer(f.ask(localCLF(), push.Encode())); got.Result != want || len(got.Failed) != 1 {
			t.Errorf("got %+v, want %v with Failed-AVP", got, want)
		}
	}
}

func TestAnInvalidAddressInMobilityParametersIsAnInvalidValue(t *testing.T) {
	f := start(t, options{}, header, nil)
	for name, members := range map[string][]byte{
		"no address":    wire.AppendAVP([]byte(nil), wire.AddressRealm, wire.Mandatory, "public"),
		"short address": wire.AppendAVP([]byte(nil), wire.FramedIPAddress, wire.Mandatory, "abc"),
	} {
		push := ne.Mobility{Envelope: envelope(), UserName: "alice"}.Encode()
		push = sealed(wire.AppendAVP(push, wire.GloballyUniqueAddress, wire.Mandatory, string(members)))
		if got, _ := ne.ParseAnswer(f.ask(localCLF(), push)); got.Result != wire.InvalidAVPValue || len(got.Failed) != 1 {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}
