package hiding

import (
	"bytes"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func FuzzTextIsHiddenAndComesBack(f *testing.F) {
	hider := newHider(f, usual, secret)
	f.Add("Clf1.core.example;1;solo..hss1.lan. ", "clf1")
	f.Add(hider.hidden("a.core.example"), "A_b-c.d")
	f.Fuzz(func(t *testing.T, text, label string) {
		const longestRestorable = 120
		if len(text) > longestRestorable || len(label) > longestRestorable {
			return
		}
		hidden := hider.hidden(text)
		if got := hider.restored(hidden); got != hider.restored(text) || hider.hidden(hidden) != hidden {
			t.Fatalf("%q is hidden as %q, and comes back as %q", text, hidden, got)
		}
		var host wire.Identity
		if host.UnmarshalText([]byte(label+".core.example")) != nil || host.Equal(hider.agent) || hider.HidesFrom(host) ||
			hider.restored(string(host)) != string(host) {
			return
		}
		if got := hider.hidden(text + ";" + string(host) + ";"); strings.HasSuffix(got, ";"+string(host)+";") {
			t.Fatalf("%s shows in %q", host, got)
		}
	})
}

func FuzzMessagesStayWellFormed(f *testing.F) {
	hider := newHider(f, usual, secret)
	f.Add([]byte(everyPlace("clf1.core.example").AVPs()))
	f.Add([]byte(everyPlace(hider.hidden("solo")).AVPs()))
	f.Fuzz(func(t *testing.T, avps []byte) {
		before := message(avps, make([]byte, -len(avps)&3))
		if before.Check() != nil {
			return
		}
		for _, after := range []wire.Frame{hider.Hide(nil, before), hider.Restore(nil, before)} {
			whole, _ := wire.Split(after, wire.MaxLength)
			if len(whole) != len(after) || after.Check() != nil || after.Header() != before.Header() ||
				!slices.EqualFunc(slices.Collect(before.AVPs().All()), slices.Collect(after.AVPs().All()), func(a, b wire.AVP) bool {
					return a.ID() == b.ID() && a.Flags() == b.Flags() && (a.ID().Vendor() == 0 || bytes.Equal(a, b))
				}) {
				t.Fatalf("got %x", after)
			}
		}
	})
}
