package peers

import (
	"bytes"
	"fmt"
	"net"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/secant-dra/secant/internal/diameter/transport"
	"github.com/secant-dra/secant/internal/observe"
	"github.com/secant-dra/secant/wire"
)

var anyPeer = []Entry{{Identity: "*"}}

func TestCEAAdvertisesWhatEachInterfaceRequires(t *testing.T) {
	for name, c := range map[string]struct {
		advertise           []wire.Application
		vendors, auth, acct []uint32
		specific            string
	}{
		"default": {
			nil, []uint32{10415, 11502, 13019}, []uint32{0xffffffff}, nil, "[13019][16777231][11502][16777326][10415][16777291]",
		},
		"e2":   {[]wire.Application{wire.AppE2}, []uint32{10415, 13019}, nil, nil, "[13019][16777231]"},
		"Ne":   {[]wire.Application{wire.AppNe}, []uint32{10415, 11502, 13019}, nil, nil, "[11502][16777326]"},
		"SLh":  {[]wire.Application{wire.AppSLh}, []uint32{10415}, nil, nil, "[10415][16777291]"},
		"IETF": {[]wire.Application{3, 4}, nil, []uint32{4}, []uint32{3}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, []Entry{{Identity: "*", Advertise: c.advertise}}, func(t *testing.T, r *rig) {
				peer := r.call()
				peer.send(cer("AF.example", app(wire.AppRelay)))
				cea := peer.expectAnswer(wire.CapabilitiesExchange, wire.Success)
				var specific string
				for avp := range cea.AVPs().All() {
					if avp.ID() == 260 {
						specific += fmt.Sprintf("%d%d", numbers(avp.Group(), 266), numbers(avp.Group(), 258))
					}
				}
				got := fmt.Sprint(slices.Sorted(slices.Values(numbers(cea.AVPs(), 265))), numbers(cea.AVPs(), 258),
					numbers(cea.AVPs(), 259), specific)
				if want := fmt.Sprint(c.vendors, c.auth, c.acct, c.specific); got != want {
					t.Errorf("got %s, want %s", got, want)
				}
				if cea.HopByHop() != 7 || cea.EndToEnd() != 9 {
					t.Errorf("header %+v", cea.Header())
				}
				if link := r.link(); link.Identity() != "AF.example" || link.Realm() != "example" || link.dialled || !link.Usable() {
					t.Errorf("link: %s %s dialled=%t usable=%t", link.Identity(), link.Realm(), link.dialled, link.Usable())
				}
			})
		})
	}
}

func TestRefusedCER(t *testing.T) {
	entries := []Entry{
		{Identity: "*.example"},
		{Identity: "far.example", Via: "af.example"},
		{Identity: "narrow.example", Advertise: []wire.Application{wire.AppSLh}},
	}
	e2 := app(wire.AppE2)
	without := func(id wire.AVPID, more ...wire.AVP) wire.Frame {
		avps := slices.DeleteFunc(cerAVPs("af.example", e2), func(avp wire.AVP) bool { return avp.ID() == id })
		return message(wire.CapabilitiesExchange, append(avps, more...)...)
	}
	patched := func(index int, value byte) wire.Frame {
		frame := cer("af.example", e2)
		frame[index] = value
		return frame
	}
	for name, c := range map[string]struct {
		request wire.Frame
		result  wire.Result
		failed  wire.AVPID
		cause   cause
	}{
		"stranger":          {cer("af.other", e2), 3010, 0, causeUnknownPeer},
		"behind an agent":   {cer("far.example", e2), 3010, 0, causeUnknownPeer},
		"our own identity":  {cer("DRA.example", e2), 3010, 0, causeOwnIdentity},
		"no application":    {cer("af.example"), 5010, 0, causeNoCommonApplication},
		"other application": {cer("narrow.example", e2), 5010, 0, causeNoCommonApplication},
		"in-band TLS only":  {cer("af.example", e2, number(299, 1)), 5017, 0, causeNoCommonSecurity},
		"no Origin-Host":    {without(264), 5005, 264, causeBadCapabilities},
		"no Origin-Realm":   {without(296), 5005, 296, causeBadCapabilities},
		"no address":        {without(257), 5005, 257, causeBadCapabilities},
		"no Vendor-Id":      {without(266), 5005, 266, causeBadCapabilities},
		"no Product-Name":   {without(269), 5005, 269, causeBadCapabilities},
		"short address":     {without(257, text(257, "\x00\x01\x7f")), 5014, 257, causeBadCapabilities},
		"name with escape":  {cer("a\x1b[2J\n.example", e2), 5004, 264, causeBadCapabilities},
		"two Origin-Hosts":  {cer("af.example", e2, text(264, "b.example")), 5009, 264, causeBadCapabilities},
		"short number":      {cer("af.example", text(258, "ab")), 5014, 258, causeBadCapabilities},
		"empty group":       {cer("af.example", vendorApp(number(266, 10415))), 5005, 258, causeBadCapabilities},
		"double group": {
			cer("af.example", vendorApp(number(266, 13019), e2, number(259, 3))), 5009, 258, causeBadCapabilities,
		},
		"application id 4": {patched(11, 4), 3001, 0, causeBadCapabilities},
		"AVP of length 0":  {patched(27, 0), 5014, 264, causeBadCapabilities},
		"version 2":        {patched(0, 2), 5011, 0, causeBadCapabilities},
		"E flag":           {patched(4, 0xa0), 3008, 0, causeBadCapabilities},
		"too long":         {patched(1, 1), 5015, 0, causeMessageTooLarge},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, entries, func(t *testing.T, r *rig) {
				peer := r.call()
				peer.send(c.request)
				cea := peer.expectAnswer(wire.CapabilitiesExchange, c.result)
				if c.failed != 0 && cea.AVPs().Find(wire.FailedAVP).Group().Find(c.failed) == nil {
					t.Errorf("Failed-AVP lacks AVP %s", c.failed)
				}
				peer.expectEOF()
				r.expectLog("cause=" + string(c.cause))
				if len(r.opened) > 0 || r.logged("\x1b") > 0 {
					t.Error("a link opened, or the peer's bytes reached the log")
				}
			})
		})
	}
}

func TestHarmlessExtrasInACERAreAccepted(t *testing.T) {
	simulate(t, anyPeer, func(_ *testing.T, r *rig) {
		r.join("af.example", number(299, 1), number(299, 0), text(wire.SessionID, "s"), number(99999, 1),
			vendorApp(number(266, 10415), number(266, 13019), app(wire.AppSLh)))
	})
}

func TestAdmissionByAddress(t *testing.T) {
	entries := []Entry{
		{Identity: "*.example"},
		{Identity: "*.ims.example", From: networks("198.51.100.0/24", "2001:db8::1")},
		dialledEntry("clf.example"),
	}
	for _, c := range []struct {
		identity, address string
		result            wire.Result
	}{
		{"af.example", "127.0.0.2", 2001},
		{"af.example", "::1", 2001},
		{"af.example", "192.0.2.9", 3010},
		{"clf.example", "192.0.2.9", 2001},
		{"clf.example", "192.0.2.10", 3010},
		{"p.ims.example", "::ffff:198.51.100.7", 2001},
		{"p.ims.example", "2001:db8::1", 2001},
		{"p.ims.example", "127.0.0.1", 3010},
	} {
		t.Run(c.identity+" at "+c.address, func(t *testing.T) {
			simulate(t, entries, func(_ *testing.T, r *rig) {
				peer := r.callFrom(c.address)
				peer.send(cer(c.identity, app(wire.AppE2)))
				peer.expectAnswer(wire.CapabilitiesExchange, c.result)
				if c.result != wire.Success {
					r.expectLog("cause=address_not_allowed", "add "+c.address+" to from")
				}
			})
		})
	}
}

func TestFirstMessageMustBeACER(t *testing.T) {
	for _, first := range [][]byte{query(40), []byte("GET / HTTP/1.1\r\nHost: dra\r\n\r\n")} {
		simulate(t, anyPeer, func(_ *testing.T, r *rig) {
			peer := r.call()
			peer.send(first)
			peer.expectEOF()
			r.expectLog("connection refused")
		})
	}
}

func TestRefusalsDoNotFloodTheLog(t *testing.T) {
	simulate(t, nil, func(t *testing.T, r *rig) {
		knock := func() {
			peer := r.call()
			peer.send(cer("af.example", app(wire.AppE2)))
			peer.expectAnswer(wire.CapabilitiesExchange, wire.UnknownPeer)
		}
		for range 100 {
			knock()
		}
		if got := r.logged("unknown_peer"); got != observe.LogLines {
			t.Errorf("%d lines", got)
		}
		time.Sleep(observe.LogWindow)
		knock()
		r.expectLog("earlier_not_logged=80")
	})
}

func TestApplicationsOfACEA(t *testing.T) {
	for name, c := range map[string]struct {
		avps []wire.AVP
		want []wire.Application
	}{
		"unknown first, then SLh": {
			[]wire.AVP{vendorApp(number(266, 1), app(4242)), vendorApp(number(266, 10415), app(wire.AppSLh)), app(wire.AppSLh)},
			[]wire.Application{4242, wire.AppSLh},
		},
		"only Relay": {[]wire.AVP{app(wire.AppRelay)}, []wire.Application{wire.AppRelay}},
	} {
		t.Run(name, func(t *testing.T) {
			entry := dialledEntry("hss.example")
			entry.Advertise = []wire.Application{wire.AppSLh}
			simulate(t, []Entry{entry}, func(t *testing.T, r *rig) {
				peer := r.pickUp(r.nextDial())
				request := peer.expectRequest(wire.CapabilitiesExchange)
				if _, err := readCER(request); err != nil || request.HopByHop()&ownRequest == 0 {
					t.Errorf("our CER: %v, %+v", err, request.Header())
				}
				peer.send(answerTo(request, "HSS.example", wire.Success, c.avps...))
				if link := r.link(); !slices.Equal(slices.Sorted(slices.Values(link.Applications())), c.want) ||
					!link.dialled || !link.Usable() {
					t.Errorf("got %v", link.Applications())
				}
			})
		})
	}
}

func TestRefusedCEA(t *testing.T) {
	request, e2 := message(wire.CapabilitiesExchange), app(wire.AppE2)
	for name, c := range map[string]struct {
		answer wire.Frame
		log    []string
	}{
		"other identity": {
			answerTo(request, "other.example", 2001, e2), []string{"wrong_identity", "is other.example, not clf.example"},
		},
		"ourselves": {answerTo(request, ourName, 3010), []string{"own_identity"}},
		"unknown to it": {
			answerTo(request, "clf.example", 3010), []string{"refused_by_peer", "3010 UNKNOWN_PEER", "add dra.example to"},
		},
		"no application": {answerTo(request, "clf.example", 2001), []string{"no_common_application"}},
		"no result": {
			build(wire.Header{Command: 257}, origin("clf.example", e2)), []string{"malformed_capabilities", "neither Result-Code"},
		},
		"another's CEA": {answerTo(request, "clf.example", 2001, e2), []string{"unexpected_message", "expected that of our CER"}},
		"not a CEA":     {query(40), []string{"unexpected_message"}},
		"nothing":       {nil, []string{"handshake_timeout"}},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, []Entry{dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
				peer := r.pickUp(r.nextDial())
				if cer := peer.expectRequest(wire.CapabilitiesExchange); c.answer != nil && name != "another's CEA" {
					c.answer.SetHopByHop(cer.HopByHop())
				}
				peer.send(c.answer)
				peer.expectEOF()
				r.expectLog(c.log...)
				r.nextDial()
				if len(r.opened) > 0 {
					t.Error("a link opened")
				}
			})
		})
	}
}

func TestBytesBehindTheCapabilitiesAreKept(t *testing.T) {
	simulate(t, []Entry{{Identity: "af.example"}, dialledEntry("clf.example")}, func(t *testing.T, r *rig) {
		first, second := query(40), query(100)
		check := func(peer *remote) {
			link := r.link()
			peer.send(second[30:])
			if !bytes.Equal(take(t, link.frames, "the first"), first) || !bytes.Equal(take(t, link.frames, "the second"), second) {
				t.Error("a message changed")
			}
		}
		caller := r.call()
		caller.send(cer("af.example", app(wire.AppE2)), first, second[:30])
		check(caller)

		server := r.pickUp(r.nextDial())
		server.send(answerTo(server.expectRequest(wire.CapabilitiesExchange), "clf.example", wire.Success,
			app(wire.AppE2)), first, second[:30])
		check(server)
	})
}

func TestCEAWaitsForOpenedAndGoesFirst(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		r.onOpened = func(link *Link) {
			if err := link.QueueRequest(query(40), wire.DefaultPriority); err != nil {
				t.Error(err)
			}
			link.Flush()
			time.Sleep(time.Second)
		}
		peer, started := r.call(), time.Now()
		peer.send(cer("af.example", app(wire.AppE2)))
		peer.expectAnswer(wire.CapabilitiesExchange, wire.Success)
		if time.Since(started) < time.Second {
			t.Error("the CEA left during Opened")
		}
		peer.expectRequest(wire.UserData)
	})
}

func TestOwnRequestsOnAnOpenLink(t *testing.T) {
	simulate(t, anyPeer, func(t *testing.T, r *rig) {
		peer, link := r.join("af.example")
		for _, c := range []struct {
			request wire.Frame
			result  wire.Result
		}{
			{message(wire.DeviceWatchdog, text(wire.OriginHost, "af.example")), 5005},
			{message(wire.DeviceWatchdog, origin("af.example", text(278, "x"))...), 5014},
			{message(wire.DisconnectPeer, origin("af.example")...), 5005},
			{dpr(9), 5004},
			{cer("af.example", app(wire.AppE2)), 2001},
			{cer("other.example", app(wire.AppE2)), 5012},
		} {
			peer.send(c.request)
			peer.expectAnswer(c.request.Command(), c.result)
		}
		peer.send(answerTo(dpr(0), "af.example", wire.Success), answerTo(cer("x"), "af.example", wire.Success))
		peer.ping()
		synctest.Wait()
		if !link.Usable() || len(link.frames) > 0 {
			t.Errorf("usable=%t, %d messages reached the receiver", link.Usable(), len(link.frames))
		}
	})
}

func TestPaddingIsZeroAfterALongMessage(t *testing.T) {
	for length := range 4 {
		name := strings.Repeat("d", length+1) + ".example"
		r := listen(t, Options{Origin: wire.Origin{Host: wire.Identity(name), Realm: "example"}, Peers: anyPeer})
		r.onReceive = echo
		r.Start()
		peer, _ := r.join("af.example")
		for range 2 {
			peer.send(query(8000))
			peer.expect(wire.UserData, false)
		}
		peer.send(message(wire.DeviceWatchdog, origin("af.example")...))
		want := append([]byte{0, 0, 1, 8, 0x40, 0, 0, byte(8 + len(name))},
			name+"\x00\x00\x00"[:-len(name)&3]+"\x00\x00\x01\x28"...)
		if dwa := peer.expectAnswer(wire.DeviceWatchdog, wire.Success); !bytes.Contains(dwa, want) {
			t.Errorf("%x lacks %x", dwa, want)
		}
	}
}

func TestHostIPAddressIsTheOneDialled(t *testing.T) {
	probe, err := net.Listen("tcp", "127.0.0.2:0")
	if err != nil {
		t.Skipf("this system has no 127.0.0.2: %v", err)
	}
	_ = probe.Close()
	r := listen(t, Options{Listen: []transport.URL{url("tcp://:0")}, Peers: anyPeer})
	r.Start()
	conn, err := net.Dial("tcp", fmt.Sprintf("127.0.0.2:%d", r.Addresses()[0].Port()))
	if err != nil {
		t.Fatal(err)
	}
	peer := newRemote(t, conn)
	peer.send(cer("af.example", app(wire.AppE2)))
	if got := peer.expectAnswer(wire.CapabilitiesExchange,
		wire.Success).AVPs().Find(257).Data(); string(got) != "\x00\x01\x7f\x00\x00\x02" {
		t.Errorf("Host-IP-Address is %x", got)
	}
}
