package routing

import (
	"bytes"
	"fmt"
	"testing"

	"github.com/secant-dra/secant/wire"
)

func FuzzTheHostOfAURIIsFound(f *testing.F) {
	f.Add([]byte("hss1.example"), uint16(3868))
	f.Add([]byte("AAAS://hss1.example:1;transport=sctp;protocol=radius"), uint16(0))
	f.Fuzz(func(t *testing.T, text []byte, port uint16) {
		if host := hostOfURI(text); !bytes.Contains(text, host) || bytes.ContainsAny(host, ":;") {
			t.Fatalf("the host is %q", host)
		}
		if new(wire.Identity).UnmarshalText(text) != nil {
			return
		}
		for _, uri := range [][]byte{
			text, fmt.Appendf(nil, "aaa://%s", text), fmt.Appendf(nil, "aaas://%s:%d;transport=tcp;protocol=diameter", text, port),
		} {
			if host := hostOfURI(uri); !bytes.Equal(host, text) {
				t.Fatalf("the host of %s is %q", uri, host)
			}
		}
	})
}
