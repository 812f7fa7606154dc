package hiding

import (
	"bytes"
	"math"

	"github.com/secant-dra/secant/wire"
)

// The AVPs of RFC 6733, RFC 7683, RFC 8581 and RFC 8583 that only hiding reads.
const (
	proxyHost wire.AVPID = 280
	ocOLR     wire.AVPID = 623
	sourceID  wire.AVPID = 649
	load      wire.AVPID = 650
)

// maxDepth bounds the descent into Failed-AVP, which can hold itself.
const maxDepth = 8

// Hider hides the names of inner hosts from chosen peers. It is safe for concurrent use.
type Hider struct {
	agent  wire.Identity
	peers  []wire.Pattern
	hosts  []innerHosts
	sealer *sealer
}

type innerHosts struct {
	pattern wire.Pattern
	domain  wire.Realm // of their pseudonyms
}

type direction bool

const (
	outward direction = true
	inward  direction = false
)

// HidesFrom reports whether names are hidden from the peer.
func (h *Hider) HidesFrom(peer wire.Identity) bool {
	outer := closest(h.peers, peer)
	if outer == 0 {
		return false
	}
	for _, hosts := range h.hosts {
		if closeness(hosts.pattern, peer) > outer {
			return false
		}
	}
	return true
}

// closeness ranks a match, so that a name under both `peers` and `hosts` goes with the narrower pattern.
func closeness[N ~string | ~[]byte](pattern wire.Pattern, name N) int {
	switch {
	case !wire.Matches(pattern, name):
		return 0
	case pattern.IsWildcard():
		return len(pattern)
	default:
		return math.MaxInt
	}
}

func closest[N ~string | ~[]byte](patterns []wire.Pattern, name N) (best int) {
	for _, pattern := range patterns {
		best = max(best, closeness(pattern, name))
	}
	return best
}

// Hide writes, in buffer's storage, the message with pseudonyms for inner names. The message must have
// passed Check, and must not share that storage.
func (h *Hider) Hide(buffer []byte, message wire.Frame) wire.Frame {
	return h.rewrite(buffer, message, outward)
}

// Restore is the reverse of Hide. It leaves alone all that is not a pseudonym of its key.
func (h *Hider) Restore(buffer []byte, message wire.Frame) wire.Frame {
	return h.rewrite(buffer, message, inward)
}

func (h *Hider) rewrite(buffer []byte, message wire.Frame, way direction) wire.Frame {
	out := buffer[:0]
	out = append(out, message[:wire.HeaderLength]...)
	for avp := range message.AVPs().All() {
		start := len(out)
		out = h.appendAVP(out, avp, way, 0)
		if len(out) > wire.MaxLength {
			out = out[:start] // no header could state the length
		}
	}
	return wire.Frame(out).Seal()
}

func (h *Hider) appendAVP(out []byte, avp wire.AVP, way direction, depth int) []byte {
	start, header := len(out), avp[:len(avp)-len(avp.Data())]
	switch avp.ID() {
	case wire.SessionID, wire.OriginHost, wire.DestinationHost, wire.RouteRecord, wire.ErrorReportingHost,
		wire.RedirectHost, wire.ErrorMessage, proxyHost, sourceID:
		out = h.appendText(append(out, header...), avp.Data(), way)
	case wire.FailedAVP, wire.ProxyInfo, wire.OCSupportedFeatures, ocOLR, load:
		readable := depth < maxDepth && avp.Group().Check() == nil
		if !readable && way == inward {
			return wire.AppendCopy(out, avp)
		}
		out = append(out, header...)
		if readable { // else it goes out empty, for it might hold a name
			for member := range avp.Group().All() {
				out = h.appendAVP(out, member, way, depth+1)
			}
		}
	default:
		return wire.AppendCopy(out, avp)
	}
	wire.EndGroup(out, start)
	return append(out, "\x00\x00\x00"[:-len(out)&3]...)
}

// appendText treats each word as a name, which covers an identity, a Session-Id, a URI and a sentence.
func (h *Hider) appendText(out, text []byte, way direction) []byte {
	for len(text) > 0 {
		start := 0
		for start < len(text) && (text[start] == '.' || !inName(text[start])) {
			start++
		}
		end := start
		for end < len(text) && inName(text[end]) {
			end++
		}
		word := bytes.TrimRight(text[start:end], ".")
		out, text = append(out, text[:start]...), text[start+len(word):]
		if way == outward {
			out = h.appendHidden(out, word)
		} else {
			out = h.appendRestored(out, word)
		}
	}
	return out
}

func inName(c byte) bool {
	return (c|0x20)-'a' < 26 || c-'0' < 10 || c == '-' || c == '.' || c == '_'
}

func (h *Hider) appendHidden(out, word []byte) []byte {
	for _, hosts := range h.hosts {
		inner := closeness(hosts.pattern, word)
		if inner > 0 && inner > closest(h.peers, word) && !wire.EqualFold(word, h.agent) {
			// A request that is refused before it is restored must get its own Session-Id back.
			if _, already := h.open(out, word); already {
				break
			}
			return h.sealer.seal(out, word, hosts.domain)
		}
	}
	return append(out, word...)
}

func (h *Hider) appendRestored(out, word []byte) []byte {
	if restored, ours := h.open(out, word); ours {
		return restored
	}
	return append(out, word...)
}

func (h *Hider) open(out, word []byte) (restored []byte, ours bool) {
	for i, hosts := range h.hosts {
		if i > 0 && hosts.domain == h.hosts[i-1].domain {
			continue
		}
		if restored, ours := h.sealer.open(out, word, hosts.domain); ours {
			return restored, true
		}
	}
	return out, false
}
