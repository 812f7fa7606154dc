package client

import "testing"

func TestParseURI(t *testing.T) {
	for uri, want := range map[string]string{
		"aaa://hss.example":  "tcp://hss.example:3868",
		"AAAS://hss.example": "tls://hss.example:5868",
		"aaa://hss.example:6666;transport=sctp;protocol=diameter": "sctp://hss.example:6666",
		"aaa://[2001:db8::1]:1;transport=tcp":                     "tcp://[2001:db8::1]:1",

		"": "", "hss.example": "", "http://hss.example": "", "aaa://:3868": "", "aaa://h:x": "",
		"aaa://h;transport=udp": "", "aaa://h;protocol=radius": "",
	} {
		if got, err := ParseURI(uri); got.String() != want || (err != nil) != (want == "") {
			t.Errorf("%q: got %q, %v; want %q", uri, got, err, want)
		}
	}
}
