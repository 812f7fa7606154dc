package bench

import (
	"bytes"

	"github.com/secant-dra/secant/wire"
)

// pattern is a message with blanks for what differs from one transaction to the next: its ids, its
// Session-Id and its key. Filling the blanks makes a message; comparing with the filled pattern
// checks every byte of one, several times faster than walking its AVPs.
type pattern struct {
	frame        wire.Frame // empty if there is no pattern
	session, key []byte     // within frame; key is nil if the message has none
}

// learn makes a pattern from a well-formed message whose key is in this AVP. An address of an unusual form gives no
// pattern.
func (p *pattern) learn(frame wire.Frame, keyAVP wire.AVPID) {
	p.frame = append(p.frame[:0], frame...)
	avp := p.frame.AVPs().Find(keyAVP)
	p.session, p.key = p.frame.AVPs().Find(wire.SessionID).Data(), avp.Data()
	if avp == nil || keyAVP != wire.GloballyUniqueAddress {
		return
	}
	ip, ipv6 := avp.Group().Find(wire.FramedIPAddress).Data(), avp.Group().Find(wire.FramedIPv6Prefix).Data()
	switch {
	case len(ip) == 4:
		p.key = ip
	case ip == nil && len(ipv6) == 18 && ipv6[1] == 128:
		p.key = ipv6[2:]
	default:
		p.frame = p.frame[:0]
	}
}

// fill overwrites the end of the Session-Id, and fills the key's blank with the last bytes of key.
func (p *pattern) fill(sessionEnd, key []byte) {
	copy(p.session[len(p.session)-len(sessionEnd):], sessionEnd)
	copy(p.key, key[len(key)-len(p.key):])
}

// fillFrom copies the blanks from a message of the same length. A blank is a slice of p.frame, so the difference
// of their capacities is its offset.
func (p *pattern) fillFrom(frame wire.Frame) {
	copy(p.session, frame[cap(p.frame)-cap(p.session):])
	copy(p.key, frame[cap(p.frame)-cap(p.key):])
}

func (p *pattern) copyIDs(from wire.Frame) {
	p.frame.SetHopByHop(from.HopByHop())
	p.frame.SetEndToEnd(from.EndToEnd())
}

// equals compares all but the Hop-by-Hop and End-to-End ids.
func (p *pattern) equals(frame wire.Frame) bool {
	p.copyIDs(frame)
	return bytes.Equal(p.frame, frame)
}
