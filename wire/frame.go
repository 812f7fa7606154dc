package wire

import "encoding/binary"

const (
	// HeaderLength is the size of a message's header.
	HeaderLength = 20
	// MaxLength is the most that the 24-bit length fields can state.
	MaxLength = 1<<24 - 1

	version = 1
)

// Flags are the command flags of a message.
type Flags uint8

// The R, P, E and T flags.
const (
	FlagRequest       Flags = 0x80
	FlagProxiable     Flags = 0x40
	FlagError         Flags = 0x20
	FlagRetransmitted Flags = 0x10
)

// HopByHop pairs an answer with its request on one link.
type HopByHop uint32

// EndToEnd identifies a request, together with its Origin-Host, across agents and retransmissions.
type EndToEnd uint32

// Header is a message's header, less its version and length.
type Header struct {
	Flags       Flags
	Command     Command
	Application Application
	HopByHop    HopByHop
	EndToEnd    EndToEnd
}

// Frame is the bytes of one message. Its methods need a whole header, which Split guarantees.
type Frame []byte

// Split returns the first frame in buffer, or nil if more bytes are needed. An error means that the
// stream cannot be framed any further; buffer then starts with a whole header, which can be answered.
func Split(buffer []byte, limit int) (Frame, *Error) {
	if len(buffer) < HeaderLength {
		return nil, nil
	}
	length := Frame(buffer).Length()
	if length < HeaderLength || length > limit || length%4 != 0 {
		return nil, framingError(Frame(buffer), limit)
	}
	if len(buffer) < length {
		return nil, nil
	}
	return Frame(buffer[:length:length]), nil
}

func framingError(header Frame, limit int) *Error {
	switch length := header.Length(); {
	case header[0] != version:
		return versionError(header)
	case length > limit:
		return Errorf(InvalidMessageLength, "message length %d is over the limit of %d bytes", length, limit)
	default:
		return Errorf(InvalidMessageLength, "message length %d is not a multiple of 4 from 20 up", length)
	}
}

func versionError(header Frame) *Error {
	return Errorf(UnsupportedVersion, "version %d is not Diameter's version 1", header[0])
}

// Length returns the length that the header states.
func (f Frame) Length() int { return int(binary.BigEndian.Uint32(f) & MaxLength) }

// Flags returns the command flags.
func (f Frame) Flags() Flags { return Flags(f[4]) }

// IsRequest reports whether the R flag is set.
func (f Frame) IsRequest() bool { return f.Flags()&FlagRequest != 0 }

// Command returns the command code.
func (f Frame) Command() Command { return Command(binary.BigEndian.Uint32(f[4:]) & 0xffffff) }

// Application returns the application id.
func (f Frame) Application() Application { return Application(binary.BigEndian.Uint32(f[8:])) }

// HopByHop returns the Hop-by-Hop id.
func (f Frame) HopByHop() HopByHop { return HopByHop(binary.BigEndian.Uint32(f[12:])) }

// EndToEnd returns the End-to-End id.
func (f Frame) EndToEnd() EndToEnd { return EndToEnd(binary.BigEndian.Uint32(f[16:])) }

// Header returns all the header's fields.
func (f Frame) Header() Header {
	return Header{f.Flags(), f.Command(), f.Application(), f.HopByHop(), f.EndToEnd()}
}

// AVPs returns the message's top-level AVPs.
func (f Frame) AVPs() Group { return Group(f[HeaderLength:]) }

// SetFlags overwrites the command flags.
func (f Frame) SetFlags(flags Flags) { f[4] = byte(flags) }

// SetHopByHop overwrites the Hop-by-Hop id.
func (f Frame) SetHopByHop(id HopByHop) { binary.BigEndian.PutUint32(f[12:], uint32(id)) }

// SetEndToEnd overwrites the End-to-End id.
func (f Frame) SetEndToEnd(id EndToEnd) { binary.BigEndian.PutUint32(f[16:], uint32(id)) }

// Seal writes len(f) into the header and returns f. Call it after the last AVP is appended.
func (f Frame) Seal() Frame {
	binary.BigEndian.PutUint32(f, version<<24|uint32(len(f))&MaxLength)
	return f
}

// Check verifies the version, the flags and the length of each top-level AVP.
func (f Frame) Check() *Error {
	if err := f.checkHeader(); err != nil {
		return err
	}
	return f.AVPs().Check()
}

// checkHeader ignores the reserved flags, as RFC 6733 section 3 has a receiver do.
func (f Frame) checkHeader() *Error {
	if f[0] != version {
		return versionError(f)
	}
	if f.IsRequest() && f.Flags()&FlagError != 0 {
		return Errorf(InvalidHeaderBits, "a request must not have the E flag")
	}
	return nil
}

// Result returns an answer's Result-Code, else its Experimental-Result, else zero.
func (f Frame) Result() Result {
	var experimental Result
	for avp := range f.AVPs().All() {
		switch avp.ID() {
		case ResultCode:
			code, _ := avp.Uint32()
			return Result(code)
		case ExperimentalResult:
			vendor, _ := avp.Group().Find(VendorID).Uint32()
			code, _ := avp.Group().Find(ExperimentalResultCode).Uint32()
			if code == 0 {
				continue
			}
			// With no vendor it would read as a Result-Code, where 5001 means something else.
			if vendor == 0 {
				vendor = uint32(Vendor3GPP)
			}
			experimental = Experimental(Vendor(vendor), code)
		}
	}
	return experimental
}

// Begin starts a message in buffer's storage. Append AVPs to the result, then call Seal.
func Begin(buffer []byte, header Header) Frame {
	buffer = append(buffer[:0], version, 0, 0, HeaderLength)
	buffer = binary.BigEndian.AppendUint32(buffer, uint32(header.Flags)<<24|uint32(header.Command))
	buffer = binary.BigEndian.AppendUint32(buffer, uint32(header.Application))
	buffer = binary.BigEndian.AppendUint32(buffer, uint32(header.HopByHop))
	return binary.BigEndian.AppendUint32(buffer, uint32(header.EndToEnd))
}
