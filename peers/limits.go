package peers

import (
	"sync/atomic"
	"time"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

// Limits bound what peers can make us hold.
type Limits struct {
	// MessageSize is the longest message on an open link.
	MessageSize input.Size `koanf:"message_size"`
	// HandshakeMessageSize is the longest first message: the CER or the CEA.
	HandshakeMessageSize input.Size `koanf:"handshake_message_size"`
	// Handshakes is how many accepted connections may await their CER at once.
	Handshakes int `koanf:"handshakes"`
	// Links is how many peers may have a link. A peer that we dial always counts as one.
	Links int `koanf:"links"`
	// QueuedBytes is the backlog beyond which a link takes no more requests, and the backlog of
	// answers beyond which we stop reading the peer's.
	QueuedBytes input.Size `koanf:"queued_bytes"`
}

// DefaultLimits returns limits above what real networks need.
func DefaultLimits() Limits {
	return Limits{
		MessageSize: input.MiB, HandshakeMessageSize: 16 * input.KiB, Handshakes: 1024, Links: 10000, QueuedBytes: 4 * input.MiB,
	}
}

// fatalBacklog is the backlog at which a link closes.
func (l Limits) fatalBacklog() input.Size { return 8 * max(l.QueuedBytes, l.MessageSize) }

func (l Limits) check(dialled int, problems input.Problems) {
	defaults := DefaultLimits()
	message := func(key string, value, example input.Size) {
		// The length field stops just short of 16 MiB, which is what a user would write.
		if value < input.KiB || value > wire.MaxLength+4 {
			problems.Errorf(key, "%s is out of range: expected a size from 1 KiB to 16 MiB, such as %s", value, example)
		}
	}
	message("message_size", l.MessageSize, defaults.MessageSize)
	message("handshake_message_size", l.HandshakeMessageSize, defaults.HandshakeMessageSize)
	if l.QueuedBytes < input.KiB {
		problems.Errorf("queued_bytes", "%s is too little: expected at least 1 KiB, such as %s",
			l.QueuedBytes, defaults.QueuedBytes)
	}
	if l.Handshakes < 1 {
		problems.Errorf("handshakes", "%d would admit nobody: expected a number above zero, such as %d",
			l.Handshakes, defaults.Handshakes)
	}
	if l.Links < 1 {
		problems.Errorf("links", "%d would admit nobody: expected a number above zero, such as %d", l.Links, defaults.Links)
	} else if l.Links < dialled {
		problems.Errorf("links", "%d is too few: expected at least the %d peers that have connect", l.Links, dialled)
	}
}

// diameterVersion is the first byte of every message. Without it, the next three bytes are not a length.
const diameterVersion = 1

// overLimit returns a refusal that names the limit, if a header's only fault is to be over it.
func overLimit(header wire.Frame, limit input.Size, key string) *wire.Error {
	if _, broken := wire.Split(header, wire.MaxLength); broken != nil || header.Length() <= int(limit) ||
		header[0] != diameterVersion {
		return nil
	}
	return wire.Errorf(wire.InvalidMessageLength, "a message of %d bytes is over the limit of %s (limits.%s)",
		header.Length(), limit, key)
}

// semaphore limits how many of something are in use, without blocking.
type semaphore struct{ taken atomic.Int64 }

func (s *semaphore) tryAcquire(limit int) bool {
	if s.taken.Add(1) > int64(limit) {
		s.release()
		return false
	}
	return true
}

func (s *semaphore) release() { s.taken.Add(-1) }

// linger is how long a connection that is being closed may take to deliver our last bytes.
const linger = time.Second
