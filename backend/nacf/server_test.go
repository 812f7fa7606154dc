package nacf

import (
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/backend"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/ne"
)

func TestAReloadChangesAllButTheStore(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		settings, _ := following(t, lease(9, "leased", 3600))
		f := start(t, settings, header+"192.0.2.1,a,,\n192.0.2.2,b,,\n", always(wire.Success))
		f.after(0)
		const rows = header + "192.0.2.1,a,,\n192.0.2.3,c,,\n"
		reload := func() {
			apply, err := f.Prepare(mustLoad(t, settings, rows))
			must(t, err)
			f.wantReported(time.Second)
			must(t, apply(t.Context()))
		}
		must(t, settings.Template.UnmarshalText([]byte("olt/{circuit_id}")))
		settings.CLFs = []wire.Pattern{"clf2.access.example"}
		reload()
		f.wantReportedInAnyOrder(0, "bind 192.0.2.3 c", "bind 192.0.2.9 olt/leased", "unbind 192.0.2.2")
		if got := f.query(backend.Sender{Host: "clf2.access.example"},
			ne.BindQuery{Address: public("192.0.2.3")}); got.LogicalAccessID != "c" {
			t.Errorf("the new CLF got %+v", got)
		}
		settings.Kea = nil
		reload()
		f.wantReported(0, "unbind 192.0.2.9")
		settings.CLF, settings.Interface = &destination{Host: "clf3.access.example"}, ne.A2
		reload()
		f.wantReportedInAnyOrder(0, "bind 192.0.2.1 a", "bind 192.0.2.3 c")
		if to := codec.EnvelopeOf(f.last).DestinationHost; to != "clf3.access.example" || ne.InterfaceOf(f.last) != ne.A2 {
			t.Errorf("reports go to %s on %v", to, ne.InterfaceOf(f.last))
		}
		settings.Store = nil
		if _, err := f.Prepare(mustLoad(t, settings, rows)); err == nil || !strings.Contains(err.Error(), "`store`") {
			t.Errorf("a new store gave %v", err)
		}
	})
}

func TestAnUnknownAVPIsRefusedOnlyIfMandatory(t *testing.T) {
	f := start(t, options{}, header+"192.0.2.1,a,,\n", nil)
	const unknown = wire.OfITU + 99999
	for name, request := range map[string]func() wire.Frame{
		"Ne query": ne.BindQuery{Envelope: envelope(), Address: public("192.0.2.1")}.Encode,
		"a2 query": ne.BindQuery{Envelope: envelope(), Interface: ne.A2, Address: public("192.0.2.1")}.Encode,
		"mobility": ne.Mobility{Envelope: envelope(), UserName: "alice", Address: public("192.0.2.1")}.Encode,
	} {
		if got := f.ask(localCLF(), sealed(wire.AppendAVP(request(), unknown, wire.Optional, "x"))).Result(); got != wire.Success {
			t.Errorf("%s with M clear: %v", name, got)
		}
		got, _, _ := codec.ReadAnswer(f.ask(localCLF(), sealed(wire.AppendAVP(request(), unknown, wire.Mandatory, "x"))))
		if got.Result != wire.AVPUnsupported || len(got.Failed) != 1 {
			t.Errorf("%s with M set: %+v", name, got)
		}
	}
}

// sealed corrects the length of a message that has grown.
func sealed(frame wire.Frame) wire.Frame {
	frame[2], frame[3] = byte(len(frame)>>8), byte(len(frame))
	return frame
}

func TestAPortThatNobodyHasDoesNotFallToAWiderPrefix(t *testing.T) {
	f := start(t, options{}, header+"2001:db8::/56,wide,,\n2001:db8::1,narrow,1-9,\n", nil)
	if got := f.query(localCLF(),
		ne.BindQuery{Address: public("2001:db8::1"), Port: new(uint16(10))}); !got.Result.Is(wire.UserUnknown) {
		t.Errorf("got %+v", got)
	}
}

func TestAQueryWithBothFamiliesIsAnsweredForWhicheverIsBound(t *testing.T) {
	f := start(t, options{}, header+"192.0.2.1,four,,\n2001:db8::/56,six,,\n", nil)
	for _, c := range []struct{ ipv4, ipv6, want string }{
		{"192.0.2.1", "2001:db8::1", "four"}, {"192.0.2.2", "2001:db8::1", "six"}, {"192.0.2.2", "2001:db8:1::1", ""},
	} {
		got := f.query(localCLF(), ne.BindQuery{Address: public(c.ipv4), IPv6: public(c.ipv6).Prefix})
		if got.LogicalAccessID != c.want || got.Result.Is(wire.UserUnknown) != (c.want == "") {
			t.Errorf("%+v gave %+v", c, got)
		}
	}
}
