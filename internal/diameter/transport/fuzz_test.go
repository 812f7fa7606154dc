package transport_test

import (
	"net"
	"testing"

	"github.com/secant-dra/secant/internal/diameter/transport"
)

func FuzzURLsComeBack(f *testing.F) {
	for _, seed := range []string{
		"tcp://127.0.0.1:3868", "TLS://dra.example/", "sctp://192.0.2.1,[2001:db8::1]:1", "tcp://:0",
		"tcp://[fe80::1%eth0]", "tcp://[::1%a]b]",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		url, err := transport.ParseURL(text)
		if err != nil {
			return
		}
		if again, err := transport.ParseURL(url.String()); err != nil || again != url {
			t.Fatalf("%q comes back as %q, %v", url, again, err)
		}
		if host, _, err := net.SplitHostPort(url.Address()); err != nil || host != url.Hosts()[0] {
			t.Fatalf("package net reads %q as %q, %v", url.Address(), host, err)
		}
	})
}
