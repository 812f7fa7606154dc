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

// blank keeps the framing of groups, so that other programs can still decode them.
func blank(dictionary *codec.Dictionary, group wire.Group, depth int, inSecret bool) {
	rest := []byte(group)
	for avp := range group.All() {
		rest = after(rest, avp)
		id := avp.ID()
		secret := inSecret || isSecret(id, dictionary.Name(id))
		isGroup := typeOf(dictionary, id) == datatype.GroupedType
		holds := !secret && !isGroup && holdsSecret(avp.Data(), dictionary.MaxDepth())
		switch opens := isGroup || holds && avp.Group().Check() == nil; {
		case opens && depth < dictionary.MaxDepth():
			blank(dictionary, avp.Group(), depth+1, secret)
		case secret || holds || isGroup: // a group that is too deep to show may hold anything
			clear(avp.Data())
		}
	}
	if inSecret || holdsSecret(rest, 0) {
		clear(rest)
	}
}
