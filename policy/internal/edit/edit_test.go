package edit

import (
	"bytes"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

func avp(id wire.AVPID, data ...string) string {
	return string(wire.AppendAVP([]byte(nil), id, codec.Standard().Flags(id), strings.Join(data, "")))
}

func message(avps string) wire.Frame { return append(wire.Begin(nil, wire.Header{}), avps...).Seal() }

func load(t *testing.T, options Options) *Edit {
	t.Helper()
	problems := input.NewProblems()
	edits := Load([]Options{options}, codec.Standard(), problems)
	if problems.Errors() > 0 {
		t.Fatal(problems.All())
	}
	return &edits[0]
}

func TestEdits(t *testing.T) {
	const untouched = "untouched"
	user := func(name string) string { return avp(wire.UserName, name) }
	place := func(members ...string) string { return avp(wire.GloballyUniqueAddress, members...) }
	realm := func(name string) string { return avp(wire.AddressRealm, name) }
	other, ip := avp(9999, "odd"), avp(wire.FramedIPAddress, "\xc0\x00\x02\x01")
	for name, test := range map[string]struct {
		edit    Options
		in, out string
	}{
		"set each": {
			Options{Set: "user-name", Value: new("bobby")}, user("a") + other + user("b"), user("bobby") + other + user("bobby"),
		},
		"set absent":     {Options{Set: "1", Value: new("bob")}, other, other + user("bob")},
		"set equal":      {Options{Set: "User-Name", Value: new("a")}, user("a"), untouched},
		"set Session-Id": {Options{Set: "Session-Id", Value: new("s")}, other, avp(wire.SessionID, "s") + other},
		"set a member": {
			Options{Set: "Address-Realm", Value: new("vpn-a")}, place(realm("x"), ip) + place(ip),
			place(realm("vpn-a"), ip) + place(ip, realm("vpn-a")),
		},
		"set with no group": {Options{Set: "Address-Realm", Value: new("vpn-a")}, other, untouched},
		"set the flag":      {Options{Set: "9999", Value: new("odd"), Mandatory: new(true)}, other, other[:4] + "\x40" + other[5:]},
		"add another":       {Options{Add: "User-Name", Value: new("a")}, user("a") + other, user("a") + other + user("a")},
		"add makes a group": {
			Options{Add: "Globally-Unique-Address.Framed-IP-Address", Value: new("192.0.2.1")}, other, other + place(ip),
		},
		"add after unpadded": {
			Options{Add: "300/13019.8", Value: new("192.0.2.1")}, place(other[:11]) + other, place(other, ip) + other,
		},
		"remove each":     {Options{Remove: "User-Name"}, user("a") + other + user("b"), other},
		"remove by value": {Options{Remove: "User-Name", Value: new("*@X")}, user("a@x") + user("a@y"), user("a@y")},
		"remove by regex": {Options{Remove: "User-Name", Regex: new(`^\d+$`)}, user("12") + user("1a"), user("1a")},
		"remove deep": {
			Options{Remove: "9998.300/13019.Address-Realm"}, avp(9998, place(ip), place(realm("x"), ip)),
			avp(9998, place(ip), place(ip)),
		},
		"a binary realm keeps its case": {
			Options{Remove: "Address-Realm", Value: new("\x00a")}, place(ip, realm("\x00A")) + place(ip, realm("\x00a")),
			place(ip, realm("\x00A")) + place(ip),
		},
		"remove by vendor": {Options{Remove: "DRMP"}, realm("x"), untouched},
		"rewrite exactly": {
			Options{Rewrite: "User-Name", From: new("A"), To: new("b")}, user("a") + user("aa"), user("b") + user("aa"),
		},
		"rewrite around":    {Options{Rewrite: "User-Name", From: new("*@old"), To: new("x.*@new")}, user("Al@OLD"), user("x.Al@new")},
		"rewrite too short": {Options{Rewrite: "User-Name", From: new("ab*ba"), To: new("*")}, user("aba"), untouched},
		"rewrite by regex":  {Options{Rewrite: "User-Name", Regex: new(`0(\d)`), To: new("${1}$$")}, user("a01b02"), user("a1$b02")},
		"rewrite a number": {
			Options{Rewrite: "Auth-Session-State", From: new("65"), To: new("0")}, avp(277, "\x00\x00\x00a"), untouched,
		},
		"an enumerated name": {Options{Set: "Auth-Session-State", Value: new("no_state_maintained")}, "", avp(277, "\x00\x00\x00\x01")},
		"an address":         {Options{Set: "Host-IP-Address", Value: new("192.0.2.1")}, "", avp(257, "\x00\x01\xc0\x00\x02\x01")},
		"a prefix": {
			Options{Set: "Framed-IPv6-Prefix", Value: new("2001:db8::/32")}, "", avp(97, "\x00\x20\x20\x01\x0d\xb8"),
		},
		"an MSISDN": {Options{Set: "MSISDN", Value: new("+12345")}, "", avp(wire.MSISDN, "\x21\x43\xf5")},
		"hex":       {Options{Set: "9999", Value: new("0x00 f1"), Type: hexBytes}, "", avp(9999, "\x00\xf1")},
		"a negative number": {
			Options{Set: "9999", Value: new("-2"), Type: integer64}, "", avp(9999, "\xff\xff\xff\xff\xff\xff\xff\xfe"),
		},
	} {
		var want wire.Frame
		if test.out != untouched {
			want = message(test.out)
		}
		if got, fault := load(t, test.edit).Apply([]byte("stale"), message(test.in)); fault != nil || !bytes.Equal(got, want) {
			t.Errorf("%s: %v\n got %q\nwant %q", name, fault, got, want)
		}
	}
}

func TestTheErrorFlagFollowsTheResult(t *testing.T) {
	frame := message(avp(wire.ResultCode, "\x00\x00\x07\xd1"))
	for _, code := range []string{"3004", "5012"} {
		frame, _ = load(t, Options{Set: "Result-Code", Value: &code}).Apply(nil, frame)
		if flagged := frame.Flags()&wire.FlagError != 0; flagged != (code == "3004") {
			t.Errorf("%s: E flag is %v", code, flagged)
		}
	}
}

func TestGrowthIsBounded(t *testing.T) {
	edit := load(t, Options{Set: "Address-Realm", Value: new(strings.Repeat("x", 200))})
	if _, fault := edit.Apply(nil, message(strings.Repeat(avp(wire.GloballyUniqueAddress), 80_000))); fault == nil {
		t.Error("a message grew to many times its size")
	}
}

func TestDamagedMessagesAreRefusedOrStayWellFormed(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	member := avp(wire.AddressRealm, "public")
	sound := message(avp(1, "a") + avp(wire.GloballyUniqueAddress, avp(8, "1234"), member) +
		avp(wire.GloballyUniqueAddress, member[:18]))
	for _, options := range []Options{
		{Set: "Address-Realm", Value: new("x")}, {Add: "Address-Realm", Value: new("x")}, {Remove: "Address-Realm"},
		{Rewrite: "Address-Realm", From: new("p*"), To: new("*")},
	} {
		edit, refused := load(t, options), 0
		for range 5000 {
			frame := slices.Clone(sound)
			frame[wire.HeaderLength+random.IntN(len(frame)-wire.HeaderLength)] ^= 1 << random.IntN(8)
			edited, fault := edit.Apply(nil, frame)
			if fault != nil {
				refused++
			}
			if edited != nil &&
				(len(edited)%4 != 0 || edited.Check() != nil || edited.AVPs().Find(wire.GloballyUniqueAddress).Group().Check() != nil) {
				t.Fatalf("%v made %q of %q", edit, edited, frame)
			}
		}
		if refused == 0 {
			t.Errorf("%v refused nothing", edit)
		}
	}
}
