package ne

import (
	"cmp"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
	"github.com/secant-dra/secant/wire/e2"
)

// BindQuery is a bind information query, from a CLF to a NACF (clause 8.2.3).
type BindQuery struct {
	codec.Envelope
	Interface Interface
	Address   e2.Address
	Port      *uint16 // picks one user of a shared address
}

// ParseBindQuery checks and reads the query, which must hold an address.
func ParseBindQuery(dictionary *codec.Dictionary, frame wire.Frame) (BindQuery, *wire.Error) {
	avps, err := dictionary.Read(frame, wire.GloballyUniqueAddress)
	port, portErr := e2.ReadPort(avps)
	return BindQuery{codec.EnvelopeOf(frame), InterfaceOf(frame), e2.ReadAddress(avps), port}, cmp.Or(err, portErr)
}

// Encode writes the request.
func (m BindQuery) Encode() wire.Frame {
	b := codec.Standard().Request(m.Interface.Application(), wire.UserData, m.Envelope)
	m.Address.AddTo(b)
	return e2.AddPort(b, m.Port).Frame()
}

// BindQueryAnswer is the answer to a BindQuery.
type BindQueryAnswer struct {
	codec.Status
	Binding
}

// ParseBindQueryAnswer checks and reads the answer.
func ParseBindQueryAnswer(frame wire.Frame) (BindQueryAnswer, *wire.Error) {
	status, avps, err := codec.ReadAnswer(frame)
	binding, portsErr := readBinding(avps)
	return BindQueryAnswer{status, binding}, cmp.Or(err, portsErr)
}

// Encode writes the answer to the request.
func (m BindQueryAnswer) Encode(request *wire.Request) wire.Frame { return m.EncodeIn(nil, request) }

// EncodeIn is Encode in buffer's storage, which grows if it is too small.
func (m BindQueryAnswer) EncodeIn(buffer []byte, request *wire.Request) wire.Frame {
	return m.addTo(m.BeginIn(buffer, request), InterfaceOf(request.Frame)).Frame()
}
