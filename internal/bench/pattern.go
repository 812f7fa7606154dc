package bench

import (
	"bytes"

	"github.com/secant-dra/secant/wire"
)

// pattern is a message with blanks for what differs from one transaction to the next: its ids, its
// Session-Id and its address. Filling the blanks makes a message; comparing with the filled pattern
// checks every byte of one, several times faster than walking its AVPs.
type pattern struct {
	frame            wire.Frame // empty if there is no pattern
	session, address []byte     // within frame; address is nil if the message has none
}

// learn makes a pattern of a well-formed message, unless its address has an unusual form.
func (p *pattern) learn(frame wire.Frame) {
	p.frame = append(p.frame[:0], frame...)
	p.session, p.address = p.frame.AVPs().Find(wire.SessionID).Data(), nil
	key := p.frame.AVPs().Find(wire.GloballyUniqueAddress)
	ip, ipv6 := key.Group().Find(wire.FramedIPAddress).Data(), key.Group().Find(wire.FramedIPv6Prefix).Data()
	switch {
	case len(ip) == 4:
		p.address = ip
	case ip == nil && len(ipv6) == 18 && ipv6[1] == 128:
		p.address = ipv6[2:]
	case key != nil:
		p.frame = p.frame[:0]
	}
}

// fill writes the end of the Session-Id, and as much of the address's end as the blank takes.
func (p *pattern) fill(sessionEnd, address []byte) {
	copy(p.session[len(p.session)-len(sessionEnd):], sessionEnd)
	copy(p.address, address[len(address)-len(p.address):])
}

// fillFrom takes the blanks from the same places in a message of the same length.
func (p *pattern) fillFrom(frame wire.Frame) {
	copy(p.session, frame[cap(p.frame)-cap(p.session):])
	copy(p.address, frame[cap(p.frame)-cap(p.address):])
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
