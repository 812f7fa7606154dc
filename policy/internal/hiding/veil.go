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

// Veil stands between inner hosts and chosen peers. It is safe for concurrent use.
type Veil struct {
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

// Faces reports whether names are hidden from the peer.
func (v *Veil) Faces(peer wire.Identity) bool {
	outer := closest(v.peers, peer)
	if outer == 0 {
		return false
	}
	for _, hosts := range v.hosts {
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
func (v *Veil) Hide(buffer []byte, message wire.Frame) wire.Frame {
	return v.rewrite(buffer, message, outward)
}

// Restore is the reverse of Hide. It leaves alone all that is not a pseudonym of its key.
func (v *Veil) Restore(buffer []byte, message wire.Frame) wire.Frame {
	return v.rewrite(buffer, message, inward)
}

func (v *Veil) rewrite(buffer []byte, message wire.Frame, way direction) wire.Frame {
	out := buffer[:0]
	out = append(out, message[:wire.HeaderLength]...)
	for avp := range message.AVPs().All() {
		start := len(out)
		if out = v.appendAVP(out, avp, way, 0); len(out) > wire.MaxLength {
			out = out[:start] // no header could state the length
		}
	}
	return wire.Frame(out).Seal()
}

func (v *Veil) appendAVP(out []byte, avp wire.AVP, way direction, depth int) []byte {
	start, header := len(out), avp[:len(avp)-len(avp.Data())]
	switch avp.ID() {
	case wire.SessionID, wire.OriginHost, wire.DestinationHost, wire.RouteRecord, wire.ErrorReportingHost,
		wire.RedirectHost, wire.ErrorMessage, proxyHost, sourceID:
		out = v.appendText(append(out, header...), avp.Data(), way)
	case wire.FailedAVP, wire.ProxyInfo, wire.OCSupportedFeatures, ocOLR, load:
		readable := depth < maxDepth && avp.Group().Check() == nil
		if !readable && way == inward {
			return wire.AppendCopy(out, avp)
		}
		out = append(out, header...)
		if readable { // else it goes out empty, for it might hold a name
			for member := range avp.Group().All() {
				out = v.appendAVP(out, member, way, depth+1)
			}
		}
	default:
		return wire.AppendCopy(out, avp)
	}
	wire.EndGroup(out, start)
	return append(out, "\x00\x00\x00"[:-len(out)&3]...)
}

// appendText treats each word as a name, which covers an identity, a Session-Id, a URI and a sentence.
func (v *Veil) appendText(out, text []byte, way direction) []byte {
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
			out = v.appendHidden(out, word)
		} else {
			out = v.appendRestored(out, word)
		}
	}
	return out
}

func inName(c byte) bool {
	return (c|0x20)-'a' < 26 || c-'0' < 10 || c == '-' || c == '.' || c == '_'
}

func (v *Veil) appendHidden(out, word []byte) []byte {
	for _, hosts := range v.hosts {
		if inner := closeness(hosts.pattern, word); inner > 0 && inner > closest(v.peers, word) && !wire.EqualFold(word, v.agent) {
			// A request that is refused before it is restored must get its own Session-Id back.
			if _, already := v.open(out, word); already {
				break
			}
			return v.sealer.seal(out, word, hosts.domain)
		}
	}
	return append(out, word...)
}

func (v *Veil) appendRestored(out, word []byte) []byte {
	if restored, ours := v.open(out, word); ours {
		return restored
	}
	return append(out, word...)
}

func (v *Veil) open(out, word []byte) (restored []byte, ours bool) {
	for i, hosts := range v.hosts {
		if i > 0 && hosts.domain == v.hosts[i-1].domain {
			continue
		}
		if restored, ours := v.sealer.open(out, word, hosts.domain); ours {
			return restored, true
		}
	}
	return out, false
}
