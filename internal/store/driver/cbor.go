package driver

import (
	"math"

	"github.com/fxamacker/cbor/v2"
)

// Strings are stored as bytes, since CBOR's text must be UTF-8 and a line identifier need not be.
// Only invalid options would cause an error here.
var (
	encoder, _ = cbor.EncOptions{String: cbor.StringToByteString, Time: cbor.TimeRFC3339NanoUTC}.EncMode()
	decoder, _ = cbor.DecOptions{
		ByteStringToString: cbor.ByteStringToStringAllowed,
		ByteStringToTime:   cbor.ByteStringToTimeAllowed,
		MaxArrayElements:   math.MaxInt32,
	}.DecMode()
)

// Marshal encodes a record or a header in the stored form.
func Marshal(value any) ([]byte, error) { return encoder.Marshal(value) }

// Unmarshal decodes the stored form.
func Unmarshal(encoded []byte, into any) error { return decoder.Unmarshal(encoded, into) }
