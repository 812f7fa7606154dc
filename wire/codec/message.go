package codec

import (
	"bytes"

	"github.com/fiorix/go-diameter/v4/diam"
	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/wire"
)

// Decode returns a message of any application as go-diameter's tree. It fails only if the top level
// cannot be framed: an AVP that is unknown, or does not fit its type, has datatype.Unknown data.
func (d *Dictionary) Decode(frame wire.Frame) (*diam.Message, *wire.Error) {
	if err := frame.Check(); err != nil {
		return nil, err
	}
	header := frame.Header()
	message := diam.NewMessage(uint32(header.Command), uint8(header.Flags), uint32(header.Application), 0, 0, d.parser)
	// NewMessage would take an id of zero as a wish for a random one.
	message.Header.HopByHopID, message.Header.EndToEndID = uint32(header.HopByHop), uint32(header.EndToEnd)
	for avp := range frame.AVPs().All() {
		message.AddAVP(d.decode(avp, 0))
	}
	return message, nil
}

func (d *Dictionary) decode(avp wire.AVP, depth int) *diam.AVP {
	id := avp.ID()
	var data datatype.Type
	if d.Type(id) != datatype.GroupedType {
		// Application 0 has every AVP, whereas the parser finds none in an application that it lacks.
		if decoded, err := diam.DecodeAVP(bytes.Clone(avp), 0, d.parser); err == nil {
			return decoded
		}
	} else if depth < d.maxDepth && avp.Group().Check() == nil {
		group := &diam.GroupedAVP{}
		for member := range avp.Group().All() {
			group.AddAVP(d.decode(member, depth+1))
		}
		data = group
	}
	if data == nil {
		data = datatype.Unknown(bytes.Clone(avp.Data()))
	}
	return diam.NewAVP(id.Code(), uint8(avp.Flags()), uint32(id.Vendor()), data)
}

// Encode writes go-diameter's tree as a frame, with the flags that its AVPs have.
func Encode(message *diam.Message) (wire.Frame, error) {
	encoded, err := message.Serialize()
	if err != nil {
		return nil, err
	}
	if len(encoded) > wire.MaxLength {
		return nil, wire.Errorf(wire.InvalidMessageLength, "a message cannot be %d bytes long", len(encoded))
	}
	// The tree's own length is stale if an AVP was changed in place.
	return wire.Frame(encoded).Seal(), nil
}
