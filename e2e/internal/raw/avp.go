// Package raw plays Diameter peers from a test's script. It shares no code with the product, so that
// a fault in one codec cannot hide in the other.
package raw

import (
	"encoding/binary"
	"fmt"
	"net/netip"
	"slices"
)

// ID is an AVP's code, with its vendor in the upper 32 bits.
type ID uint64

// Vendors.
const (
	Vendor3GPP = 10415
	VendorITU  = 11502
	VendorETSI = 13019
)

// AVPs of the IETF.
const (
	UserName                    ID = 1
	FramedIPAddress             ID = 8
	FramedIPv6Prefix            ID = 97
	HostIPAddress               ID = 257
	AuthApplicationID           ID = 258
	AcctApplicationID           ID = 259
	VendorSpecificApplicationID ID = 260
	RedirectHostUsage           ID = 261
	RedirectMaxCacheTime        ID = 262
	SessionID                   ID = 263
	OriginHost                  ID = 264
	SupportedVendorID           ID = 265
	VendorID                    ID = 266
	ResultCode                  ID = 268
	ProductName                 ID = 269
	DisconnectCause             ID = 273
	AuthSessionState            ID = 277
	OriginStateID               ID = 278
	FailedAVP                   ID = 279
	ProxyHost                   ID = 280
	ErrorMessage                ID = 281
	RouteRecord                 ID = 282
	DestinationRealm            ID = 283
	ProxyInfo                   ID = 284
	RedirectHost                ID = 292
	DestinationHost             ID = 293
	ErrorReportingHost          ID = 294
	OriginRealm                 ID = 296
	ExperimentalResult          ID = 297
	ExperimentalResultCode      ID = 298
	ProxyState                  ID = 33
	SubscriptionID              ID = 443
	SubscriptionIDData          ID = 444
	SubscriptionIDType          ID = 450
)

// AVPs of ETSI and the 3GPP.
const (
	GloballyUniqueAddress   ID = VendorETSI<<32 | 300
	AddressRealm            ID = VendorETSI<<32 | 301
	LogicalAccessID         ID = VendorETSI<<32 | 302
	IPConnectivityStatus    ID = VendorETSI<<32 | 305
	LocationInformation     ID = VendorETSI<<32 | 350
	EventType               ID = VendorETSI<<32 | 354
	CivicLocation           ID = VendorETSI<<32 | 355
	AFApplicationIdentifier ID = Vendor3GPP<<32 | 504
	PublicIdentity          ID = Vendor3GPP<<32 | 601
	MSISDN                  ID = Vendor3GPP<<32 | 701
	SubsReqType             ID = Vendor3GPP<<32 | 705
	ServingNode             ID = Vendor3GPP<<32 | 2401
	MMEName                 ID = Vendor3GPP<<32 | 2402
)

const (
	vendorBit    = 0x80
	mandatoryBit = 0x40
)

func (id ID) String() string {
	if id>>32 == 0 {
		return fmt.Sprint(uint32(id))
	}
	return fmt.Sprintf("%d/%d", uint32(id), uint32(id>>32))
}

// AVP is one attribute. The V bit follows from the vendor in its ID.
type AVP struct {
	ID    ID
	Flags byte
	Data  []byte
}

// Bytes returns an AVP with the M bit.
func Bytes(id ID, data ...byte) AVP { return AVP{ID: id, Flags: mandatoryBit, Data: data} }

// Text returns an AVP that holds a string.
func Text(id ID, text string) AVP { return Bytes(id, []byte(text)...) }

// Number returns an AVP that holds 32 bits.
func Number(id ID, number uint32) AVP {
	return Bytes(id, binary.BigEndian.AppendUint32(nil, number)...)
}

// Group returns a grouped AVP.
func Group(id ID, members ...AVP) AVP { return Bytes(id, AVPs(members).Encode()...) }

// Address returns a Globally-Unique-Address for an address or an IPv6 prefix. An empty realm is left out.
func Address(address, realm string) AVP {
	members := AVPs{Framed(address)}
	if realm != "" {
		members = append(members, Text(AddressRealm, realm))
	}
	return Group(GloballyUniqueAddress, members...)
}

// Framed returns a Framed-IP-Address or a Framed-IPv6-Prefix.
func Framed(address string) AVP {
	prefix, err := netip.ParsePrefix(address)
	if err != nil {
		ip := netip.MustParseAddr(address)
		prefix = netip.PrefixFrom(ip, ip.BitLen())
	}
	if prefix.Addr().Is4() {
		return Bytes(FramedIPAddress, prefix.Addr().AsSlice()...)
	}
	return Bytes(FramedIPv6Prefix, append([]byte{0, byte(prefix.Bits())}, prefix.Addr().AsSlice()...)...)
}

// TBCD returns an AVP that holds digits, low nibble first.
func TBCD(id ID, digits string) AVP {
	data := slices.Repeat([]byte{0xf0}, (len(digits)+1)/2)
	for i, digit := range []byte(digits) {
		if i%2 == 0 {
			data[i/2] |= digit - '0'
		} else {
			data[i/2] = data[i/2]&0x0f | (digit-'0')<<4
		}
	}
	return Bytes(id, data...)
}

// Members returns the members of a grouped AVP, as far as they are well formed.
func (a AVP) Members() AVPs {
	members, _ := parseAVPs(a.Data)
	return members
}

// AVPs is the body of a message or a group.
type AVPs []AVP

// All returns every AVP with this id.
func (list AVPs) All(id ID) AVPs {
	return slices.DeleteFunc(slices.Clone(list), func(avp AVP) bool { return avp.ID != id })
}

// Has reports whether an AVP has this id.
func (list AVPs) Has(id ID) bool { return len(list.All(id)) > 0 }

// Find returns the first AVP with this id, or the zero AVP.
func (list AVPs) Find(id ID) AVP { return append(list.All(id), AVP{})[0] }

// Text returns the first value with this id, or "".
func (list AVPs) Text(id ID) string { return string(list.Find(id).Data) }

// Texts returns every value with this id.
func (list AVPs) Texts(id ID) []string {
	var texts []string
	for _, avp := range list.All(id) {
		texts = append(texts, string(avp.Data))
	}
	return texts
}

// Number returns the first value with this id, or 0 if there is none of 32 bits.
func (list AVPs) Number(id ID) uint32 {
	if data := list.Find(id).Data; len(data) == 4 {
		return binary.BigEndian.Uint32(data)
	}
	return 0
}

// Encode returns the AVPs as they travel, padded with zeros.
func (list AVPs) Encode() []byte {
	var out []byte
	for _, avp := range list {
		flags, vendor := avp.Flags, []byte(nil)
		if avp.ID>>32 != 0 {
			flags, vendor = flags|vendorBit, binary.BigEndian.AppendUint32(nil, uint32(avp.ID>>32))
		}
		out = binary.BigEndian.AppendUint32(out, uint32(avp.ID))
		out = binary.BigEndian.AppendUint32(out, uint32(flags)<<24|uint32(8+len(vendor)+len(avp.Data)))
		out = append(append(out, vendor...), avp.Data...)
		out = append(out, make([]byte, -len(out)&3)...)
	}
	return out
}

func parseAVPs(data []byte) (AVPs, error) {
	var list AVPs
	for len(data) > 0 {
		if len(data) < 8 {
			return list, fmt.Errorf("%d bytes follow the last AVP", len(data))
		}
		avp := AVP{ID: ID(binary.BigEndian.Uint32(data)), Flags: data[4]}
		header, length := 8, int(binary.BigEndian.Uint32(data[4:])&0xffffff)
		if avp.Flags&vendorBit != 0 {
			header = 12
		}
		padded := (length + 3) &^ 3
		if length < header || padded > len(data) {
			return list, fmt.Errorf("AVP %v has length %d, with %d bytes left", avp.ID, length, len(data))
		}
		if header == 12 {
			avp.ID |= ID(binary.BigEndian.Uint32(data[8:])) << 32
		}
		avp.Data, data = data[header:length:length], data[padded:]
		list = append(list, avp)
	}
	return list, nil
}
