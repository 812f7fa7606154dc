package ne

import (
	"cmp"
	"net/netip"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

// BindQuery is a bind information query, from a CLF to a NACF (clause 8.2.3).
type BindQuery struct {
	codec.Envelope
	Interface Interface
	Address   e2.Address
	Port      *uint16      // picks one user of a shared address
	IPv6      netip.Prefix // beside an IPv4 Address
}

// ParseBindQuery checks and reads the query, which must hold an address.
func ParseBindQuery(dictionary *codec.Dictionary, frame wire.Frame) (BindQuery, *wire.Error) {
	avps, err := dictionary.Read(frame, wire.GloballyUniqueAddress)
	address, ipv6, addressErr := e2.ReadAddresses(avps)
	port, portErr := e2.ReadPort(avps)
	return BindQuery{codec.EnvelopeOf(frame), InterfaceOf(frame), address, port, ipv6}, cmp.Or(err, addressErr, portErr)
}

// Encode writes the request.
func (m BindQuery) Encode() wire.Frame {
	b := codec.Standard().Request(m.Interface.Application(), wire.UserData, m.Envelope)
	m.Address.AddWith(b, m.IPv6)
	return e2.AddPort(b, m.Port).Frame()
}

// BindQueryAnswer is the answer to a BindQuery.
type BindQueryAnswer struct {
	codec.Status
	Binding
	Times Times
	IPv6  netip.Prefix // beside an IPv4 Address
}

// ParseBindQueryAnswer checks and reads the answer.
func ParseBindQueryAnswer(frame wire.Frame) (BindQueryAnswer, *wire.Error) {
	status, avps, err := codec.ReadAnswer(frame)
	binding, ipv6, bindingErr := readBinding(avps)
	times, timesErr := readTimes(avps)
	return BindQueryAnswer{status, binding, times, ipv6}, cmp.Or(err, bindingErr, timesErr)
}

// Encode writes the answer to the request.
func (m BindQueryAnswer) Encode(request *wire.Request) wire.Frame { return m.EncodeIn(nil, request) }

// EncodeIn is Encode in buffer's storage, which grows if it is too small.
func (m BindQueryAnswer) EncodeIn(buffer []byte, request *wire.Request) wire.Frame {
	return m.Times.addTo(m.addTo(m.BeginIn(buffer, request), InterfaceOf(request.Frame), m.IPv6)).Frame()
}
