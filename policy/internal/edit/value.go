package edit

import (
	"encoding/binary"
	"encoding/hex"
	"fmt"
	"net/netip"
	"strconv"
	"strings"

	"github.com/fiorix/go-diameter/v4/diam/datatype"

	"github.com/secant-dra/secant/internal/input"
	"github.com/secant-dra/secant/wire"
)

// valueType says how a written value becomes an AVP's data.
type valueType string

const (
	text       valueType = "text"
	hexBytes   valueType = "hex"
	unsigned32 valueType = "unsigned32"
	unsigned64 valueType = "unsigned64"
	integer32  valueType = "integer32"
	integer64  valueType = "integer64"
	address    valueType = "address"
	digits     valueType = "tbcd"

	// These follow from the dictionary alone.
	identity    valueType = "identity"
	bareAddress valueType = "bare address"
	prefix      valueType = "prefix"
	grouped     valueType = "group"
	unknown     valueType = "unknown"
	unsupported valueType = "unsupported"
)

func (t *valueType) UnmarshalText(written []byte) error {
	return input.ParseEnum(t, written, "a type of value", text, hexBytes, unsigned32, unsigned64, integer32, integer64,
		address, digits)
}

func (t valueType) isText() bool { return t == text || t == identity || t == unknown }

var typesByKind = map[datatype.TypeID]valueType{
	datatype.UTF8StringType: text, datatype.OctetStringType: text, datatype.DiameterURIType: text, datatype.IPFilterRuleType: text,
	datatype.Unsigned32Type: unsigned32, datatype.Unsigned64Type: unsigned64,
	datatype.Integer32Type: integer32, datatype.EnumeratedType: integer32, datatype.Integer64Type: integer64,
	datatype.DiameterIdentityType: identity, datatype.AddressType: address,
	datatype.GroupedType: grouped, datatype.UnknownType: unknown,
}

// typesByID are the OctetString AVPs whose bytes have a form.
var typesByID = map[wire.AVPID]valueType{wire.FramedIPAddress: bareAddress, wire.FramedIPv6Prefix: prefix, wire.MSISDN: digits}

func (l *loader) id() wire.AVPID { return l.edit.path[len(l.edit.path)-1] }

func (l *loader) valueType() valueType {
	for _, t := range []valueType{l.Type, typesByID[l.id()], typesByKind[datatype.Available[l.dictionary.TypeName(l.id())]]} {
		if t != "" {
			return t
		}
	}
	return unsupported
}

func (l *loader) encode(key, written string) []byte {
	t := l.valueType()
	if number, named := l.dictionary.LookupValue(l.id(), written); named && l.Type == "" && !strings.HasPrefix(written, "-") {
		return binary.BigEndian.AppendUint32(nil, number)
	}
	data, expected := t.encode(written)
	if expected != "" {
		l.problems.Errorf(key, "%q is not a value for %s: expected %s", written, l.name, expected)
	}
	return data
}

// encode returns the data, or else what it expected.
func (t valueType) encode(written string) (data []byte, expected string) {
	switch t {
	case text:
		return []byte(written), ""
	case identity:
		return []byte(written), unless(new(wire.Identity).UnmarshalText([]byte(written)) == nil, "a name such as core.example")
	case unknown:
		_, err := strconv.ParseInt(written, 0, 64)
		return []byte(written), unless(err != nil, "a `type` such as unsigned32, hex or text, since no dictionary has this AVP")
	case hexBytes:
		data, err := hex.DecodeString(strings.NewReplacer(" ", "", ":", "").Replace(strings.TrimPrefix(written, "0x")))
		return data, unless(err == nil, "pairs of hexadecimal digits, such as 00f110")
	case unsigned32, integer32:
		return encodeNumber(written, 32, t == integer32)
	case unsigned64, integer64:
		return encodeNumber(written, 64, t == integer64)
	case address, bareAddress, prefix:
		return t.encodeAddress(written)
	case digits:
		number, ok := wire.ParseDigits(strings.TrimPrefix(written, "+"))
		return number.AppendTBCD(nil), unless(ok, "digits, such as 15550100001")
	case grouped:
		return nil, "the path of one of its members, as in Group.Member, or `type: hex`"
	default:
		return nil, "`type: hex`, with its bytes"
	}
}

func unless(good bool, expected string) string {
	if good {
		return ""
	}
	return expected
}

func encodeNumber(written string, bits int, signed bool) (data []byte, expected string) {
	number, err := strconv.ParseUint(written, 10, bits)
	if signed {
		var value int64
		value, err = strconv.ParseInt(written, 10, bits)
		number = uint64(value)
	}
	if err != nil {
		return nil, fmt.Sprintf("a whole number that fits %d bits%s, or the name of one of its values",
			bits, unless(signed, " with no sign"))
	}
	return binary.BigEndian.AppendUint64(nil, number)[8-bits/8:], ""
}

func (t valueType) encodeAddress(written string) (data []byte, expected string) {
	if t == prefix {
		p, err := netip.ParsePrefix(written)
		if err != nil || !p.Addr().Is6() {
			return nil, "an IPv6 prefix such as 2001:db8::/64"
		}
		return append([]byte{0, byte(p.Bits())}, p.Masked().Addr().AsSlice()[:(p.Bits()+7)/8]...), ""
	}
	ip, err := netip.ParseAddr(written)
	switch {
	case t == bareAddress:
		return ip.AsSlice(), unless(ip.Is4(), "an IPv4 address such as 192.0.2.1")
	case ip.Is4():
		return append([]byte{0, 1}, ip.AsSlice()...), ""
	default:
		return append([]byte{0, 2}, ip.AsSlice()...), unless(err == nil, "an IP address such as 192.0.2.1")
	}
}
