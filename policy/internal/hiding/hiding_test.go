package hiding

import (
	"bytes"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

const secret = "0123456789abcdef0123456789abcdef"

var usual = Options{
	Peers: []wire.Pattern{"*.example", "guest.core.example"},
	Hosts: []wire.Pattern{"*.core.example", "hss1.lan", "solo"},
	Key:   "key",
}

func try(t testing.TB, options Options, key string) (*Hider, []input.Problem) {
	t.Helper()
	folder, problems := t.TempDir(), input.NewProblems()
	if err := os.WriteFile(filepath.Join(folder, "key"), []byte(key), 0o600); err != nil {
		t.Fatal(err)
	}
	path := func(name string) string { return filepath.Join(folder, name) }
	return options.Load("dra.core.example", path, problems), problems.All()
}

func newHider(t testing.TB, options Options, key string) *Hider {
	t.Helper()
	hider, problems := try(t, options, key)
	if len(problems) > 0 {
		t.Fatal(problems)
	}
	return hider
}

func text(id wire.AVPID, value string) []byte {
	return wire.AppendAVP([]byte(nil), id, wire.Mandatory, value)
}

func group(id wire.AVPID, members ...[]byte) []byte {
	return text(id, string(slices.Concat(members...)))
}

func message(avps ...[]byte) wire.Frame {
	return append(wire.Begin(nil, wire.Header{Command: 306, EndToEnd: 7}), slices.Concat(avps...)...).Seal()
}

func everyPlace(host string) wire.Frame {
	return message(
		text(wire.SessionID, host+";1;2"), text(wire.OriginHost, host), text(wire.DestinationHost, host),
		text(wire.RouteRecord, "af.ims.example"), text(wire.RouteRecord, host), text(wire.ErrorReportingHost, host),
		text(wire.RedirectHost, "aaa://"+host+":3868;transport=tcp"), text(wire.ErrorMessage, `"`+host+`" is down, as is `+host+"."),
		group(wire.ProxyInfo, text(proxyHost, host), text(33, "state")), group(ocOLR, text(sourceID, host)),
		group(wire.FailedAVP, group(wire.ProxyInfo, text(proxyHost, host))), text(wire.Of3GPP+wire.OriginHost, "clf9.core.example"),
	)
}

func (h *Hider) hidden(name string) string { return string(h.appendText(nil, []byte(name), outward)) }

func (h *Hider) restored(name string) string { return string(h.appendText(nil, []byte(name), inward)) }

func TestEveryPlaceIsHiddenAndAnotherNodeRestoresIt(t *testing.T) {
	first, second := newHider(t, usual, secret), newHider(t, usual, "\ufeff"+secret+"\r\n")
	hostName := regexp.MustCompile(`^[a-z][a-z0-9]{0,62}(\.[a-z][a-z0-9]{0,62})*$`)
	for _, host := range []string{
		"clf1.core.example", "CLF_1.Site.Core.EXAMPLE", "hss1.lan", "solo", strings.Repeat("long.", 25) + "core.example",
	} {
		pseudonym := first.hidden(host)
		if pseudonym == host || !hostName.MatchString(pseudonym) || len(pseudonym) > maxDNSName {
			t.Errorf("%s becomes %s", host, pseudonym)
		}
		if got := first.Hide(nil, everyPlace(host)); !bytes.Equal(got, everyPlace(pseudonym)) {
			t.Errorf("hidden: %q", got)
		}
		for _, spelling := range []string{pseudonym, strings.ToUpper(pseudonym)} {
			if got := second.Restore(nil, everyPlace(spelling)); !bytes.Equal(got, everyPlace(host)) {
				t.Errorf("restored: %q", got)
			}
		}
	}
}

// Peers store pseudonyms. This one was computed with Python's hmac and OpenSSL's AES.
func TestPseudonymsNeverChange(t *testing.T) {
	if got := newHider(t, usual, secret).hidden("clf1.core.example"); got != "hgv73htb7ctxuikys7xc56nbs32d2bc4k.core.example" {
		t.Errorf("got %s", got)
	}
}

func TestADomainHidesTheInnerOne(t *testing.T) {
	options := usual
	options.Domain = "Edge.example"
	hider := newHider(t, options, secret)
	if got := hider.hidden("hss1.lan"); wire.Identity(got).Parent() != "edge.example" || hider.restored(got) != "hss1.lan" {
		t.Errorf("got %s", got)
	}
}

func TestOtherNamesPassBothWays(t *testing.T) {
	hider := newHider(t, usual, secret)
	ours := hider.hidden("clf1.core.example")
	for _, name := range []string{
		ours, "DRA.core.example", "guest.core.example", "core.example", "af.ims.example", "hss2.lan", "x.hardcore.example",
	} {
		if got := hider.hidden(name); got != name {
			t.Errorf("%s is hidden as %s", name, got)
		}
	}
	for _, name := range []string{
		newHider(t, usual, secret+"2").hidden("clf1.core.example"), ours[:20] + ours[21:], ours[:20] + "aaaa" + ours[24:],
		strings.TrimSuffix(ours, "core.example") + "lan", "clf1.core.example",
	} {
		if got := hider.restored(name); got != name {
			t.Errorf("%s is restored as %s", name, got)
		}
	}
	for peer, want := range map[wire.Identity]bool{
		"af.IMS.example": true, "guest.core.example": true, "clf1.core.example": false, "af.other": false,
	} {
		if hider.HidesFrom(peer) != want {
			t.Errorf("HidesFrom(%s) is not %v", peer, want)
		}
	}
}

func TestWhatCannotBeRestoredIsStillHidden(t *testing.T) {
	hider, name := newHider(t, usual, secret), text(wire.OriginHost, "clf1.core.example")
	deep := name
	for range maxDepth + 1 {
		deep = group(wire.FailedAVP, deep)
	}
	for _, avp := range [][]byte{
		deep, group(wire.FailedAVP, name[:len(name)-4]), text(wire.OriginHost, strings.Repeat("clf1.", 45)+"core.example"),
	} {
		if got := hider.Hide(nil, message(avp)); got.Check() != nil || bytes.Contains(got, []byte("clf1")) {
			t.Errorf("got %q", got)
		}
	}
}

func TestBadOptionsAreNamed(t *testing.T) {
	with := func(change func(*Options)) Options { options := usual; change(&options); return options }
	for want, options := range map[string]Options{
		"peers: missing":      with(func(o *Options) { o.Peers = nil }),
		"hosts: missing":      with(func(o *Options) { o.Hosts = nil }),
		"key: missing":        with(func(o *Options) { o.Key = "" }),
		"lost does not exist": with(func(o *Options) { o.Key = "lost" }),
		`hosts[0]: "*" would`: with(func(o *Options) { o.Hosts = []wire.Pattern{"*"} }),
		"also under `peers`":  with(func(o *Options) { o.Hosts = []wire.Pattern{"*.EXAMPLE"} }),
		"ends in a dot":       with(func(o *Options) { o.Domain = "edge.example." }),
	} {
		if hider, problems := try(t, options, secret); hider != nil || len(problems) != 1 ||
			!strings.Contains(problems[0].String(), want) {
			t.Errorf("got %v, want %q", problems, want)
		}
	}
	if hider, problems := try(t, usual, "hunter2\n"); hider != nil || !strings.Contains(problems[0].Message, "holds 7 bytes") {
		t.Errorf("got %v", problems)
	}
}

func BenchmarkHideAndRestore(b *testing.B) {
	hider := newHider(b, usual, secret)
	plain := message(text(wire.SessionID, "af.ims.example;1;2"), text(wire.OriginHost, "clf1.core.example"),
		text(wire.OriginRealm, "core.example"))
	var hidden, restored []byte
	b.ReportAllocs()
	for b.Loop() {
		hidden = hider.Hide(hidden, plain)
		restored = hider.Restore(restored, hidden)
	}
}
