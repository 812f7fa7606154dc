package agent

import (
	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/peers"
	"github.com/secant-dra/secant/wire/codec"
)

// Limits bound what traffic can make the agent hold or do.
type Limits struct {
	peers.Limits `koanf:",squash"`
	// PendingRequests and PendingBytes bound what may await one server's answers.
	PendingRequests int        `koanf:"pending_requests"`
	PendingBytes    input.Size `koanf:"pending_bytes"`
	// BackendRequests bounds what one backend has been given and has not finished.
	BackendRequests int `koanf:"backend_requests"`
	FanoutWidth     int `koanf:"fanout_width"`
	AVPNesting      int `koanf:"avp_nesting"`
	// RedirectCache is how many followed redirects are remembered.
	RedirectCache int `koanf:"redirect_cache"`
}

// defaultLimits returns limits above what real networks need.
func defaultLimits() Limits {
	return Limits{
		Limits: peers.DefaultLimits(), PendingRequests: 1 << 16, PendingBytes: 64 * input.MiB,
		BackendRequests: 1 << 14, FanoutWidth: 64, AVPNesting: codec.DefaultMaxDepth, RedirectCache: 1 << 16,
	}
}

// minNesting is what our own applications' messages need.
const minNesting = 4

func (l Limits) check(problems input.Problems) {
	usual := defaultLimits()
	within := func(key string, value, least, most, usual int) {
		if value < least || value > most {
			problems.Errorf(key, "%d is out of range: expected a number from %d to %d, such as %d", value, least, most, usual)
		}
	}
	within("pending_requests", l.PendingRequests, 1, 1<<28, usual.PendingRequests)
	within("backend_requests", l.BackendRequests, 1, 1<<28, usual.BackendRequests)
	within("fanout_width", l.FanoutWidth, 1, 1<<16, usual.FanoutWidth)
	within("avp_nesting", l.AVPNesting, minNesting, 256, usual.AVPNesting)
	within("redirect_cache", l.RedirectCache, 1, 1<<28, usual.RedirectCache)
	if l.PendingBytes < l.MessageSize {
		problems.Errorf("pending_bytes", "%s is less than one message: expected at least message_size, %s",
			l.PendingBytes, l.MessageSize)
	}
}
