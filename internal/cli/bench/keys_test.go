package bench

import (
	"maps"
	"net/netip"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func writeTable(t *testing.T, rows string) Table {
	t.Helper()
	table := Table{Path: filepath.Join(t.TempDir(), "table.csv"), CheckTargets: true}
	if err := os.WriteFile(table.Path, []byte(rows), 0o600); err != nil {
		t.Fatal(err)
	}
	return table
}

// wantAsked compares what the requests of a load hold, as describe reads them, with want.
func wantAsked(t *testing.T, options LoadOptions, describe func(wire.Frame) string, want ...string) {
	t.Helper()
	w, seen := newWorkload(&options, options.origin(0)), map[string]bool{}
	for number := range uint64(1000) {
		q, _ := w.pick(number)
		seen[describe(w.appendRequest(nil, number))+" "+q.target] = true
	}
	slices.Sort(want)
	if got := slices.Sorted(maps.Keys(seen)); !slices.Equal(got, want) {
		t.Errorf("asked about %q, want %q", got, want)
	}
}

func TestAddressesComeFromEveryRow(t *testing.T) {
	options := DefaultLoadOptions()
	keys, err := writeTable(t, "address_realm,range,target\nvpn,192.0.2.255-192.0.3.0,a\n*,198.51.100.7,b\n"+
		",2001:db8::ffff:ffff:ffff:ffff-2001:db8:0:1::1,c\n").Addresses("any")
	if err != nil {
		t.Fatal(err)
	}
	options.Addresses = keys
	wantAsked(t, options, func(request wire.Frame) string {
		got, _ := wire.ParseUniqueAddress(request.AVPs().Find(wire.GloballyUniqueAddress))
		return string(got.Realm) + " " + got.Prefix.Addr().String()
	}, "vpn 192.0.2.255 a", "vpn 192.0.3.0 a", "any 198.51.100.7 b",
		"any 2001:db8::ffff:ffff:ffff:ffff c", "any 2001:db8:0:1:: c", "any 2001:db8:0:1::1 c")
}

func TestAnAnswerMayHaveTheRealmThatItsRowSets(t *testing.T) {
	for name, want := range map[string]fault{"vpn-1": noFault, "vpn-2": noFault, "vpn-3": wrongKey} {
		options := DefaultLoadOptions()
		options.Addresses, _ = writeTable(t,
			"address_realm,range,target,set_address_realm\nvpn-1,192.0.2.0/24,echo.access.example,vpn-2\n").Addresses("")
		p := newPair(options)
		answer := p.roundTrip()
		copy(answer.AVPs().Find(wire.GloballyUniqueAddress).Group().Find(wire.AddressRealm).Data(), name)
		if got := p.workload.check(answer, p.next-1).fault; got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestSubscribersComeFromEveryRow(t *testing.T) {
	options := DefaultLoadOptions()
	keys, err := writeTable(t, "type,match,target\nimsi,001010000000001,a\nIMSI,00102000000009-00102000000010,b\n"+
		"msisdn,+15550100001,c\nuser,@isp.example,d\n").Subscribers()
	if err != nil {
		t.Fatal(err)
	}
	options.Subscribers, options.Mix = keys, Mix{2: 1}
	wantAsked(t, options, func(request wire.Frame) string {
		return string(request.AVPs().Find(wire.UserName).Data()) + string(request.AVPs().Find(wire.MSISDN).Data())
	}, "001010000000001 a", "00102000000009 b", "00102000000010 b", "\x51\x55\x10\x00\x00\xf1 c")
}

func TestBadKeysAreRefused(t *testing.T) {
	for rows, want := range map[string]string{
		"type,match,target\nimsi,00101*,a\nimsi,x,a\n": "table.csv:3",
		"type,match,target\nuser,alice,a\n":            "has no address, IMSI or MSISDN",
		"type,match\nimsi,00101*\n":                    "target",
	} {
		if _, err := writeTable(t, rows).Subscribers(); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", rows, err, want)
		}
	}
	for _, text := range []string{"", "x*", "2-1", "1-22", "0010100000000001"} {
		if _, err := IMSIRange(text); err == nil {
			t.Errorf("%q was taken for IMSIs", text)
		}
	}
	if _, err := AddressRange(netip.MustParsePrefix("::ffff:192.0.2.0/120"), ""); err == nil {
		t.Error("a mapped prefix was taken")
	}
}

func TestAnswersMustComeFromTheRowsTarget(t *testing.T) {
	redirect := func(flags wire.Flags, uris ...string) func(wire.Frame) wire.Frame {
		return func(answer wire.Frame) wire.Frame {
			copy(answer.AVPs().Find(wire.ResultCode).Data(), []byte{0, 0, 3006 >> 8, 3006 & 0xff})
			answer[4] |= byte(flags)
			for _, uri := range uris {
				answer = wire.AppendAVP(answer, wire.RedirectHost, wire.Mandatory, uri)
			}
			return answer.Seal()
		}
	}
	for i, test := range []struct {
		target string
		change func(wire.Frame) wire.Frame
		want   fault
	}{
		{"ECHO.access.example", slices.Clone[wire.Frame], noFault},
		{"a.example", slices.Clone[wire.Frame], wrongServer},
		{"a.example", redirect(wire.FlagError, "aaa://b.example", "aaas://a.example:5868;transport=tcp"), noFault},
		{"a.example", redirect(wire.FlagError, "aaa://b.example"), wrongServer},
		{"a.example", redirect(wire.FlagError, "a.example"), badRedirect},
		{"a.example", redirect(wire.FlagError), badRedirect},
		{"a.example", redirect(0, "aaa://a.example"), badRedirect},
	} {
		options := DefaultLoadOptions()
		options.Addresses, _ = writeTable(t, "range,target\n192.0.2.0/24,"+test.target+"\n").Addresses("")
		p := newPair(options)
		for range 2 { // the second answer is compared with the first
			if got := p.workload.check(test.change(p.roundTrip()), p.next-1); got.fault != test.want {
				t.Errorf("case %d: got %q, want %q", i, got.fault, test.want)
			}
		}
	}
}

func TestMixFollowsItsWeightsWithoutAllocating(t *testing.T) {
	options := DefaultLoadOptions()
	if err := options.Mix.UnmarshalText([]byte("slh=3, e2=6,Ne")); err != nil {
		t.Fatal(err)
	}
	p, counts := newPair(options), map[wire.Application]int{}
	p.next = 0
	const runs = 10_000
	allocations := testing.AllocsPerRun(runs-1, func() {
		answer := p.roundTrip()
		counts[answer.Application()]++
		p.receive(answer, 2)
	})
	if allocations != 0 || p.keysChecked != runs {
		t.Errorf("%v allocations each, and %d of %d answers right", allocations, p.keysChecked, runs)
	}
	for application, want := range map[wire.Application]int{wire.AppE2: 6000, wire.AppNe: 1000, wire.AppSLh: 3000} {
		if got := counts[application]; got < want-150 || got > want+150 {
			t.Errorf("%d requests of %s, want about %d", got, application, want)
		}
	}
	for _, text := range []string{"", "e2,e2", "e2=-1", "e2=65536", "e2=", "s6a"} {
		if new(Mix).UnmarshalText([]byte(text)) == nil {
			t.Errorf("%q was taken for a mix", text)
		}
	}
}
