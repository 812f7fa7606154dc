package kea

import (
	"fmt"
	"strings"
	"testing"
	"unicode/utf8"
)

func FuzzLeaseRows(f *testing.F) {
	f.Add(header4, `192.0.2.1,02:00,,60,900,1,0,0,a,0,{"ISC":{"relay-agent-info":{"sub-options":"0x0102703102036F6C74"}}}`,
		"{circuit_id:hex}/{subscriber_id}")
	f.Add(header6,
		`2001:db8::,00:03,60,900,1,30,2,1,56,0,0,,,0,{"ISC":{"relay-info":[{"hop":0&#x2c"options":"0x001200027031"}]}},,,0`, "")
	f.Fuzz(func(t *testing.T, head, line, format string) {
		columns, err := parseHeader(head)
		if err != nil {
			return
		}
		lease, err := columns.parse(line)
		if err != nil {
			return
		}
		if !lease.Prefix.IsValid() || lease.Prefix != lease.Prefix.Masked() || !lease.Expires.IsZero() &&
			lease.Expires.Before(lease.Renewed) {
			t.Fatalf("got %+v", lease)
		}
		var template Template
		if template.UnmarshalText([]byte(format)) != nil && template != (Template{}) {
			t.Fatal("a refused template was kept")
		}
		if name := template.Name(lease.Relay); isPrintable(format) && !utf8.ValidString(name) {
			t.Fatalf("the line's name is %q", name)
		}
	})
}

func FuzzRelayIDsComeBack(f *testing.F) {
	f.Add("p1", "olt", "&#x2c,")
	columns, err := parseHeader(header4)
	if err != nil {
		f.Fatal(err)
	}
	escape := strings.NewReplacer("&", "&#x26", ",", "&#x2c").Replace
	f.Fuzz(func(t *testing.T, circuit, remote, subscriber string) {
		if got := unescape(escape(subscriber)); got != subscriber {
			t.Fatalf("unescaped as %q", got)
		}
		if max(len(circuit), len(remote), len(subscriber)) > 255 {
			return
		}
		context := fmt.Sprintf(`{"a":1,"ISC":{"relay-agent-info":"0x01%02x%x02%02x%X06%02x%x"}}`, len(circuit), circuit,
			len(remote), remote, len(subscriber), subscriber)
		if lease, err := columns.parse("192.0.2.1,,,60,900,1,0,0,,0," + escape(context)); err != nil ||
			lease.Relay != (Relay{circuit, remote, subscriber}) {
			t.Fatalf("got %+v, %v", lease, err)
		}
	})
}
