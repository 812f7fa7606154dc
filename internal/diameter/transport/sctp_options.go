package transport

import (
	"cmp"
	"math"
	"net/netip"
	"slices"
	"time"

	"github.com/secant-dra/secant/internal/input"
)

// SCTPOptions tunes every association (RFC 9260 section 16). When dialling or listening, a field
// that is zero stands for its default.
type SCTPOptions struct {
	// Source holds the local addresses of the associations that we dial. Without any, each of the
	// peer's addresses contributes the one from which the routing table reaches it.
	Source []netip.Addr `koanf:"source"`
	// Streams is how many we ask for toward the peer, which may grant fewer.
	Streams int `koanf:"streams"`
	// Heartbeat is the period at which an idle path is probed.
	Heartbeat time.Duration `koanf:"heartbeat"`
	// RTOInitial, RTOMin and RTOMax start and bound the retransmission timeout.
	RTOInitial time.Duration `koanf:"rto_initial"`
	RTOMin     time.Duration `koanf:"rto_min"`
	RTOMax     time.Duration `koanf:"rto_max"`
	// SACKDelay is the longest that we put off an acknowledgement.
	SACKDelay time.Duration `koanf:"sack_delay"`
	// PathRetransmissions is how many timeouts in a row a path survives.
	PathRetransmissions int `koanf:"path_retransmissions"`
	// Retransmissions is how many timeouts in a row, over all paths, the association survives.
	Retransmissions int `koanf:"retransmissions"`
}

// DefaultSCTPOptions returns timers that leave a dead path well within a request's timeout, which
// the kernel's own do not. RTOMin stays above the 200 ms for which peers delay acknowledgements.
func DefaultSCTPOptions() SCTPOptions {
	return SCTPOptions{
		Streams:             10,
		Heartbeat:           5 * time.Second,
		RTOInitial:          500 * time.Millisecond,
		RTOMin:              300 * time.Millisecond,
		RTOMax:              2 * time.Second,
		SACKDelay:           100 * time.Millisecond,
		PathRetransmissions: 5,
		Retransmissions:     10,
	}
}

func (o SCTPOptions) withDefaults() SCTPOptions {
	defaults := DefaultSCTPOptions()
	return SCTPOptions{
		Source:              o.Source,
		Streams:             cmp.Or(o.Streams, defaults.Streams),
		Heartbeat:           cmp.Or(o.Heartbeat, defaults.Heartbeat),
		RTOInitial:          cmp.Or(o.RTOInitial, defaults.RTOInitial),
		RTOMin:              cmp.Or(o.RTOMin, defaults.RTOMin),
		RTOMax:              cmp.Or(o.RTOMax, defaults.RTOMax),
		SACKDelay:           cmp.Or(o.SACKDelay, defaults.SACKDelay),
		PathRetransmissions: cmp.Or(o.PathRetransmissions, defaults.PathRetransmissions),
		Retransmissions:     cmp.Or(o.Retransmissions, defaults.Retransmissions),
	}
}

// Check reports all that is wrong with the options, under the keys of the sctp section.
func (o SCTPOptions) Check(problems input.Problems) {
	const longestSACKDelay = 500 * time.Millisecond // RFC 9260 section 6.2
	defaults := DefaultSCTPOptions()
	count := func(key string, value, example int) {
		if value < 1 || value > math.MaxUint16 {
			problems.Errorf(key, "%d is out of range: expected 1 to %d, such as %d", value, math.MaxUint16, example)
		}
	}
	period := func(key string, value, longest, example time.Duration) {
		if value < time.Millisecond || value > longest {
			problems.Errorf(key, "%q is out of range: expected 1ms to %s, such as %s", value, longest, example)
		}
	}
	count("streams", o.Streams, defaults.Streams)
	count("path_retransmissions", o.PathRetransmissions, defaults.PathRetransmissions)
	count("retransmissions", o.Retransmissions, defaults.Retransmissions)
	period("heartbeat", o.Heartbeat, time.Hour, defaults.Heartbeat)
	period("rto_initial", o.RTOInitial, time.Minute, defaults.RTOInitial)
	period("rto_min", o.RTOMin, time.Minute, defaults.RTOMin)
	period("rto_max", o.RTOMax, time.Minute, defaults.RTOMax)
	period("sack_delay", o.SACKDelay, longestSACKDelay, defaults.SACKDelay)
	if o.RTOMin > o.RTOMax {
		problems.Errorf("rto_min", "%s is above rto_max: expected at most %s, or a higher rto_max", o.RTOMin, o.RTOMax)
	}
	for i, address := range o.Source {
		at := problems.Under("source[%d]", i)
		if !address.IsValid() || address.IsUnspecified() || address.IsMulticast() {
			at.Errorf("", "%q cannot be dialled from: expected an address of this machine", address)
		} else if slices.Contains(o.Source[:i], address) {
			at.Errorf("", "%q is listed twice: expected each address once", address)
		}
	}
}
