package render

import (
	"bytes"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/wire"
	"github.com/secant-dra/secant/wire/codec"
)

// Blank returns a copy of the frame with zeros in place of each secret key, and of whatever might hold one.
func Blank(dictionary *codec.Dictionary, frame wire.Frame) wire.Frame {
	frame = bytes.Clone(frame)
	if len(frame) >= wire.HeaderLength {
		blank(dictionary, frame.AVPs(), 0, false)
	}
	return frame
}

// blank keeps the framing of the mobility parameters, so that other programs can still decode them.
func blank(dictionary *codec.Dictionary, group wire.Group, depth int, secret bool) {
	rest := []byte(group)
	for avp := range group.All() {
		rest = rest[min((len(avp)+3)&^3, len(rest)):]
		isGroup := typeOf(dictionary, avp.ID()) == datatype.GroupedType && depth < dictionary.MaxDepth()
		switch hides := secret || isSecret(dictionary.Name(avp.ID()), avp, isGroup); {
		case isGroup:
			blank(dictionary, avp.Group(), depth+1, hides)
		case hides:
			clear(avp.Data())
		}
	}
	if secret || holdsSecret(rest) {
		clear(rest)
	}
}
