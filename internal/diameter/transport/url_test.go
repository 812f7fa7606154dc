package transport

import (
	"errors"
	"strings"
	"testing"
)

func TestParseURL(t *testing.T) {
	for text, want := range map[string]string{
		"tcp://127.0.0.1:3901":      "tcp://127.0.0.1:3901",
		"TCP://clf.example/":        "tcp://clf.example:3868",
		"tls://clf.example":         "tls://clf.example:5868",
		"tcp://[2001:DB8::1]":       "tcp://[2001:db8::1]:3868",
		"tcp://:0":                  "tcp://:0",
		"sctp://192.0.2.1,[::1]:99": "sctp://192.0.2.1,[::1]:99",
	} {
		url, err := ParseURL(text)
		if again, _ := ParseURL(want); err != nil || url.String() != want || again != url {
			t.Errorf("%s: got %s, %v; want %s", text, url, err, want)
		}
	}
}

func TestParseURLSaysWhatItExpected(t *testing.T) {
	for text, want := range map[string]string{
		"127.0.0.1:3868":   "tcp://HOST[:PORT]",
		"tcp://":           "tcp://HOST[:PORT]",
		"udp://h":          "tls:// or sctp://",
		"tcp://h:70000":    "a port",
		"tcp://h:":         "a port",
		"tcp://::1":        "brackets",
		"tcp://[::1":       "brackets",
		"tcp://a,b":        "one host",
		"sctp://a,":        "a host name",
		"tcp://192.0.2.":   "a host name",
		"tcp://300.1.1.1":  "a host name",
		"tcp://user@h/foo": "a host name",
	} {
		if _, err := ParseURL(text); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", text, err, want)
		}
	}
}

func TestListenersClashOnlyOnOnePortOfOneAddress(t *testing.T) {
	for pair, want := range map[[2]string]bool{
		{"tcp://127.0.0.1", "tcp://127.0.0.1:3868"}:        true,
		{"tcp://127.0.0.1", "tls://127.0.0.1:3868"}:        true,
		{"tcp://0.0.0.0", "tcp://192.0.2.1"}:               true,
		{"tcp://:3868", "tcp://[::1]"}:                     true,
		{"tcp://[::]", "tcp://0.0.0.0"}:                    true,
		{"sctp://192.0.2.1,192.0.2.2", "sctp://192.0.2.2"}: true,
		{"tcp://0.0.0.0", "tcp://[::1]"}:                   false,
		{"tcp://0.0.0.0", "tcp://dra.example"}:             false,
		{"tcp://192.0.2.1", "tcp://192.0.2.2"}:             false,
		{"tcp://192.0.2.1", "sctp://192.0.2.1"}:            false,
		{"tcp://192.0.2.1", "tls://192.0.2.1"}:             false,
		{"tcp://127.0.0.1:0", "tcp://127.0.0.1:0"}:         false,
	} {
		var a, b URL
		if err := errors.Join(a.UnmarshalText([]byte(pair[0])), b.UnmarshalText([]byte(pair[1]))); err != nil {
			t.Fatal(err)
		}
		if a.Clashes(b) != want || b.Clashes(a) != want {
			t.Errorf("%s and %s: want a clash to be %t, in either order", a, b, want)
		}
	}
}
