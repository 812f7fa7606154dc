package codec

import (
	"iter"
	"net/netip"
	"time"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/wire"
)

// The IANA address families.
const (
	familyIPv4 = 1
	familyIPv6 = 2
)

// Reader decodes the AVPs of a message or group on demand. Each method takes the first AVP with the
// id, and returns a zero value if that is absent or malformed. Values are copies; AVPs and Readers
// point into the frame.
type Reader wire.Group

// Read is Check, and also returns a Reader, which after an error still has the AVPs before any wrong length.
func (d *Dictionary) Read(frame wire.Frame, required ...wire.AVPID) (Reader, *wire.Error) {
	return Reader(frame.AVPs()), d.Check(frame, required...)
}

// AVP returns the AVP itself, or nil.
func (r Reader) AVP(id wire.AVPID) wire.AVP { return wire.Group(r).Find(id) }

// Has reports whether the AVP is there.
func (r Reader) Has(id wire.AVPID) bool { return r.AVP(id) != nil }

// Text returns a value of any string type.
func (r Reader) Text(id wire.AVPID) string { return string(r.AVP(id).Data()) }

// Bytes returns a value as it was sent.
func (r Reader) Bytes(id wire.AVPID) []byte { return append([]byte(nil), r.AVP(id).Data()...) }

// Uint32 returns an Unsigned32 or Enumerated value, and whether there is one.
func (r Reader) Uint32(id wire.AVPID) (uint32, bool) { return r.AVP(id).Uint32() }

// Digits returns a TBCD value.
func (r Reader) Digits(id wire.AVPID) wire.Digits {
	digits, _ := wire.ParseTBCD(r.AVP(id).Data())
	return digits
}

// Address returns an Address value that is IPv4 or IPv6.
func (r Reader) Address(id wire.AVPID) netip.Addr {
	address, _ := ParseAddress(r.AVP(id).Data())
	return address
}

// Time returns a Time value, in UTC.
func (r Reader) Time(id wire.AVPID) time.Time {
	avp := r.AVP(id)
	if avp == nil {
		return time.Time{}
	}
	value, _ := datatype.DecodeTime(avp.Data())
	decoded, _ := value.(datatype.Time)
	return time.Time(decoded).UTC()
}

// Group returns the members of a Grouped AVP.
func (r Reader) Group(id wire.AVPID) Reader { return Reader(r.AVP(id).Group()) }

// All yields every AVP with the id.
func (r Reader) All(id wire.AVPID) iter.Seq[wire.AVP] {
	return func(yield func(wire.AVP) bool) {
		for avp := range wire.Group(r).All() {
			if avp.ID() == id && !yield(avp) {
				return
			}
		}
	}
}

// Numbers returns the value of every Unsigned32 or Enumerated AVP with the id.
func Numbers[N ~uint32](r Reader, id wire.AVPID) []N {
	var numbers []N
	for avp := range r.All(id) {
		if value, ok := avp.Uint32(); ok {
			numbers = append(numbers, N(value))
		}
	}
	return numbers
}

// Optional returns an Unsigned32 or Enumerated value, or nil.
func Optional[N ~uint32](r Reader, id wire.AVPID) *N {
	if value, ok := r.Uint32(id); ok {
		return new(N(value))
	}
	return nil
}

// Texts returns the value of every AVP with the id.
func (r Reader) Texts(id wire.AVPID) []string {
	var texts []string
	for avp := range r.All(id) {
		texts = append(texts, string(avp.Data()))
	}
	return texts
}

// ParseAddress reads the data of an Address AVP. An IPv4-mapped address is returned as IPv4.
func ParseAddress(data []byte) (netip.Addr, bool) {
	isIPv4 := len(data) == 2+4 && data[1] == familyIPv4
	isIPv6 := len(data) == 2+16 && data[1] == familyIPv6
	if !isIPv4 && !isIPv6 || data[0] != 0 {
		return netip.Addr{}, false
	}
	address, ok := netip.AddrFromSlice(data[2:])
	return address.Unmap(), ok
}
