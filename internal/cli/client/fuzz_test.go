package client

import (
	"testing"

	"github.com/secant-dra/secant/internal/diameter/transport"
)

func FuzzAURINamesOneHostToDial(f *testing.F) {
	for _, seed := range []string{
		"aaa://hss.example", "aaas://hss.example:5868;transport=tcp;protocol=diameter", "aaa://[::1]:1;transport=sctp",
		"aaa://a,b;transport=sctp",
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, uri string) {
		url, err := ParseURI(uri)
		if err != nil {
			return
		}
		if hosts := url.Hosts(); len(hosts) != 1 || hosts[0] == "" {
			t.Fatalf("the hosts are %q", hosts)
		}
		if again, err := transport.ParseURL(url.String()); err != nil || again != url {
			t.Fatalf("%q comes back as %q, %v", url, again, err)
		}
	})
}
