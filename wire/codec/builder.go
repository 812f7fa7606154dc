package codec

import (
	"net/netip"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/wire"
)

// usualLength is enough for most messages, so that building one allocates once.
const usualLength = 512

// The range of the Time type in Unix seconds: 1968 to 2104, with a wrap in 2036 (RFC 6733 section 4.3.1).
const (
	secondsTo1970 = 2208988800
	firstTime     = 1<<31 - secondsTo1970
	lastTime      = firstTime + 1<<32 - 1
)

// Builder writes a message, with each AVP's flags from the dictionary. Its methods chain, and those
// for text, bytes, digits, addresses and times add nothing for an empty or zero value.
type Builder struct {
	dictionary *Dictionary
	frame      wire.Frame
	request    *wire.Request // nil unless this is an answer
}

// Begin starts a message that has only its header.
func (d *Dictionary) Begin(header wire.Header) *Builder {
	return &Builder{dictionary: d, frame: begin(header)}
}

func begin(header wire.Header) wire.Frame { return wire.Begin(make([]byte, 0, usualLength), header) }

// Answer starts an answer with all that its application's grammar requires. Frame adds Proxy-Info.
func (d *Dictionary) Answer(request *wire.Request, origin wire.Origin, result wire.Result) *Builder {
	return &Builder{d, beginAnswer(nil, request, origin, result), request}
}

func beginAnswer(buffer []byte, request *wire.Request, origin wire.Origin, result wire.Result) wire.Frame {
	if buffer == nil {
		buffer = make([]byte, 0, usualLength)
	}
	return request.BeginAnswer(buffer, origin, result)
}

// Frame ends the message and returns it. The Builder must not be used again.
func (b *Builder) Frame() wire.Frame {
	if b.request != nil {
		return b.request.EndAnswer(b.frame)
	}
	return b.frame.Seal()
}

// Text adds a value of any string type.
func (b *Builder) Text(id wire.AVPID, value string) *Builder {
	if value != "" {
		b.frame = wire.AppendAVP(b.frame, id, b.dictionary.Flags(id), value)
	}
	return b
}

// Bytes adds a value that is already encoded.
func (b *Builder) Bytes(id wire.AVPID, value []byte) *Builder {
	if len(value) > 0 {
		b.frame = wire.AppendAVP(b.frame, id, b.dictionary.Flags(id), value)
	}
	return b
}

// Uint32 adds an Unsigned32 or Enumerated value.
func (b *Builder) Uint32(id wire.AVPID, value uint32) *Builder {
	b.frame = wire.AppendUint32(b.frame, id, b.dictionary.Flags(id), value)
	return b
}

// Optional adds an Unsigned32 or Enumerated value, unless it is nil.
func (b *Builder) Optional(id wire.AVPID, value *uint32) *Builder {
	if value == nil {
		return b
	}
	return b.Uint32(id, *value)
}

// AddNumbers adds one Unsigned32 or Enumerated AVP for each value.
func AddNumbers[N ~uint32](b *Builder, id wire.AVPID, values []N) {
	for _, value := range values {
		b.Uint32(id, uint32(value))
	}
}

// Value is Bytes for an AVP that must be there even when it is empty.
func (b *Builder) Value(id wire.AVPID, value []byte) *Builder {
	b.frame = wire.AppendAVP(b.frame, id, b.dictionary.Flags(id), value)
	return b
}

// Digits adds a number in TBCD.
func (b *Builder) Digits(id wire.AVPID, value wire.Digits) *Builder {
	return b.Bytes(id, value.AppendTBCD(make([]byte, 0, (wire.MaxDigits+1)/2)))
}

// Address adds an Address value.
func (b *Builder) Address(id wire.AVPID, value netip.Addr) *Builder {
	if !value.IsValid() {
		return b
	}
	return b.Value(id, datatype.Address(value.AsSlice()).Serialize())
}

// Time adds a Time value. A time outside the type's range becomes the nearest one inside it.
func (b *Builder) Time(id wire.AVPID, value time.Time) *Builder {
	return b.time(id, b.dictionary.Flags(id), value)
}

// IgnorableTime is Time with the M flag clear, for a command whose grammar does not list the AVP.
func (b *Builder) IgnorableTime(id wire.AVPID, value time.Time) *Builder {
	return b.time(id, b.dictionary.Flags(id)&^wire.Mandatory, value)
}

func (b *Builder) time(id wire.AVPID, flags wire.AVPFlags, value time.Time) *Builder {
	if !value.IsZero() {
		// The conversion wraps as the type does.
		b.frame = wire.AppendUint32(b.frame, id, flags, uint32(min(max(value.Unix(), firstTime), lastTime)+secondsTo1970))
	}
	return b
}

// Group adds a Grouped AVP that holds whatever members adds to b.
func (b *Builder) Group(id wire.AVPID, members func()) *Builder {
	var start int
	b.frame, start = wire.BeginGroup(b.frame, id, b.dictionary.Flags(id))
	members()
	wire.EndGroup(b.frame, start)
	return b
}

// Copy adds existing AVPs as they are.
func (b *Builder) Copy(avps ...wire.AVP) *Builder {
	for _, avp := range avps {
		b.frame = wire.AppendCopy(b.frame, avp)
	}
	return b
}
