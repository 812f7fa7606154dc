package transport

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/secant-dra/secant/internal/input"
)

func TestSCTPOptionsCheck(t *testing.T) {
	loopback := netip.MustParseAddr("127.0.0.1")
	for want, change := range map[string]func(*SCTPOptions){
		"":                              func(o *SCTPOptions) { o.Source = []netip.Addr{loopback} },
		"streams: 0 is out":             func(o *SCTPOptions) { o.Streams = 0 },
		"retransmissions: 65536 is out": func(o *SCTPOptions) { o.Retransmissions = 65536 },
		`heartbeat: "5ns" is out`:       func(o *SCTPOptions) { o.Heartbeat = 5 },
		`sack_delay: "1s" is out`:       func(o *SCTPOptions) { o.SACKDelay = time.Second },
		"rto_min: 3s is above rto_max":  func(o *SCTPOptions) { o.RTOMin = 3 * time.Second },
		`source[0]: "0.0.0.0" cannot`:   func(o *SCTPOptions) { o.Source = []netip.Addr{netip.IPv4Unspecified()} },
		"is listed twice":               func(o *SCTPOptions) { o.Source = []netip.Addr{loopback, loopback} },
	} {
		options, problems := DefaultSCTPOptions(), input.NewProblems()
		change(&options)
		options.Check(problems)
		if got := fmt.Sprint(problems.All()); (problems.Errors() == 0) != (want == "") || !strings.Contains(got, want) {
			t.Errorf("want %q, got %v", want, got)
		}
	}
}
